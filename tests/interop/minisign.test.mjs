// Keys and signatures pass between Mortise and the real minisign, in both directions.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { appendFileSync, copyFileSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";

import { installation } from "./support/installation.mjs";
import { root, scratch } from "./support/process.mjs";

const PASSWORD = "plum orchard ladder 58\n";
const RELEASED_PLUGIN = join(root, "tests/fixtures/0.1.0/plugins/hook.wasm");

/** An author's folder with a plugin in it. */
function workshop() {
  const folder = scratch();
  const plugin = join(folder, "plugin.wasm");
  copyFileSync(RELEASED_PLUGIN, plugin);
  const [name, secretKey, publicKey] = ["author", "author.key", "author.pub"].map((file) => join(folder, file));
  return { plugin, name, secretKey, publicKey };
}

/**
 * @param {string[]} args
 * @param {string} [input]
 */
function minisign(args, input = "") {
  return execFileSync("minisign", args, { input, encoding: "utf8", stdio: "pipe" });
}

/** @param {string} publicKey The path of a .pub file. */
function trusting(publicKey) {
  const line = readFileSync(publicKey, "utf8").split("\n")[1];
  return installation(`plugins = { allow_install = true, trusted_keys = ["${line}"] }`);
}

test("minisign verifies what Mortise signs, and signs with its encrypted key", async () => {
  const { plugin, name, secretKey, publicKey } = workshop();
  const mortise = installation();
  await mortise.run(["plugin", "keygen", name, "--password-stdin"], { input: PASSWORD });
  assert.equal(statSync(secretKey).mode & 0o077, 0);
  await mortise.refuses(["plugin", "keygen", name, "--no-password"], /exists already/);

  const sign = ["plugin", "sign", plugin, "--key", secretKey, "--password-stdin"];
  await mortise.refuses(sign, /Wrong password/, { input: "guess\n" });
  await mortise.run(sign, { input: PASSWORD });
  assert.match(minisign(["-V", "-H", "-p", publicKey, "-m", plugin]), /Signature and comment signature verified/);

  minisign(["-S", "-s", secretKey, "-m", plugin], PASSWORD);
  await trusting(publicKey).run(["plugin", "install", plugin, "--dry-run"]);
});

test("Mortise verifies what minisign signs, and signs with its key", async () => {
  const { plugin, secretKey, publicKey } = workshop();
  minisign(["-G", "-W", "-s", secretKey, "-p", publicKey]);
  const site = trusting(publicKey);
  const review = ["plugin", "install", plugin, "--dry-run"];
  await site.refuses(review, /it has no signature/);

  minisign(["-S", "-s", secretKey, "-m", plugin]);
  const keyId = /public key ([0-9A-F]+)/.exec(readFileSync(publicKey, "utf8"))[1];
  assert.match((await site.run(review)).stdout, new RegExp(`Signed by +0*${keyId}`));

  minisign(["-S", "-l", "-s", secretKey, "-m", plugin]);
  await site.refuses(review, /legacy format/);

  await site.refuses(["plugin", "sign", publicKey, "--key", secretKey], /is not a WebAssembly component/);
  await site.run(["plugin", "sign", plugin, "--key", secretKey]);
  minisign(["-V", "-p", publicKey, "-m", plugin]);

  appendFileSync(plugin, "\0");
  await site.refuses(review, /its signature does not match/);
  assert.throws(() => minisign(["-V", "-p", publicKey, "-m", plugin]), /Signature verification failed/);
});
