// The tarball of `make dist`, unpacked far from the checkout.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { test } from "node:test";

import { FormBrowser } from "./support/form-browser.mjs";
import { binary } from "./support/mortise.mjs";
import { caller } from "./support/nodes.mjs";
import { freePort, root, scratch, start, until } from "./support/process.mjs";

const run = (program, args, options) => execFileSync(program, args, { encoding: "utf8", ...options }).trim();

test("the tarball", async (t) => {
  const tarball = run(join(root, "dist/pack"), [binary, scratch()]);
  const [name, far] = [basename(tarball, ".tar.gz"), scratch()];
  run("tar", ["-xzf", tarball, "-C", far]);
  const cwd = join(far, name);
  const read = (file) => readFileSync(join(cwd, file), "utf8");

  await t.test("is one folder, named for the version and the processor", () => {
    const version = run(binary, ["--version"]).split(" ")[1];
    assert.deepEqual(readdirSync(far), [`mortise-${version}-${run("uname", ["-m"])}`]);
    const files = "CONTRIBUTING.md LICENSE NOTICE README.md SECURITY.md docs mortise mortise.service mortise.toml third-party";
    assert.deepEqual(readdirSync(cwd).sort(), files.split(" "));
  });

  await t.test("has the licence texts of the crates in the binary, those of its plugins included", () => {
    const rows = read("third-party/INDEX").trimEnd().split("\n");
    const licences = new Map(rows.map((row) => row.split("\t")));
    // Panic messages name their source files, so the binary itself tells of most of its crates.
    const paths = run("grep", ["-aoP", "/registry/src/[\\w.-]+/\\K[\\w.+-]+(?=/src/)", binary], { maxBuffer: 1e8 });
    const unlisted = [...new Set(paths.split("\n"))].filter((crate) => !licences.has(crate));
    assert.deepEqual(unlisted, []);

    // One of the server, one of a plugin alone, and the C library that a third bundles.
    const textOf = (name, file) =>
      read(`third-party/${[...licences.keys()].find((id) => id.startsWith(name))}/${file}`);
    assert.match(textOf("tokio-1", "LICENSE"), /Copyright .*Tokio Contributors[^]*Permission is hereby granted/);
    assert.match(textOf("pulldown-cmark-0", "LICENSE"), /Copyright 2015 Google/);
    assert.match(textOf("aws-lc-sys-", "aws-lc/LICENSE"), /Copyright/);
    for (const [crate, licence] of licences) {
      assert.ok(existsSync(join(cwd, "third-party", crate)) || /Apache-2\.0|MPL-2\.0/.test(licence), crate);
    }
  });

  await t.test("serves a sign-in with its sample configuration, and needs nothing else", async (t) => {
    const port = await freePort();
    const command = [`MORTISE_LISTEN=127.0.0.1:${port}`, "./mortise", "serve", "--config", "mortise.toml"];
    const server = await start(t, port, "env", ["--ignore-environment", ...command], { cwd });
    const link = await until("the set-up link", () => server.output().match(/http:\S+\/setup\S+(?=\n)/)?.[0]);
    const json = { username: "ada", password: "walnut ferry at dawn" };
    const browser = new FormBrowser();
    const page = await browser.open(link);
    assert.equal((await browser.post(page.url, { ...page.values, ...json }, page.url.origin)).status, 200);

    const { status, body } = await caller(page.url.origin)("POST", "/v1/auth/login", { json });
    assert.equal(status, 200);
    assert.deepEqual(body.user.roles, ["admin", "user"]);
    assert.ok(existsSync(join(cwd, "data/mortise.db")));
  });

  await t.test("has a sample whose every commented setting is valid", () => {
    const everything = read("mortise.toml").replace(/^#(?=\S)/gm, "");
    assert.match(everything, /^\[\[clients]]$/m);
    writeFileSync(join(cwd, "everything.toml"), everything);
    const certificate = "req -x509 -newkey ed25519 -nodes -subj /CN=localhost -keyout privkey.pem -out fullchain.pem";
    run("openssl", certificate.split(" "), { cwd, stdio: "pipe" });
    const env = {
      DATABASE_URL: "postgres://127.0.0.1/mortise",
      SMTP_URL: "smtp://127.0.0.1",
      WEB_SECRET: "web-secret",
      CORP_SECRET: "corp-secret",
    };
    run("./mortise", ["config", "check", "--config", "everything.toml"], { cwd, env });
  });
});
