// One plugin in three languages, and one set of tests of how it behaves on a real server.

import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { cpSync, readFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { json } from "node:stream/consumers";
import { test } from "node:test";
import { promisify } from "node:util";

import { decodeJwt } from "jose";

import { binary, serve } from "./support/mortise.mjs";
import { root, scratch, until } from "./support/process.mjs";

const PHRASE = "open sesame";
const SOURCES = {
  rust: "tests/guests/parity/src/lib.rs",
  ts: "tests/interop/parity/ts/plugin.ts",
  python: "tests/interop/parity/python/plugin.py",
};

/** @param {string[]} args */
const mortise = (...args) => promisify(execFile)(binary, args);

/**
 * Builds the plugin into the folder `out`. Outside Rust, its source replaces that of a new project.
 * @param {string} language
 * @param {string} out
 */
async function build(language, out) {
  let project = join(root, "tests/guests/parity");
  if (language !== "rust") {
    project = join(scratch(), "parity");
    await mortise("plugin", "new", project, "--lang", language);
    cpSync(join(root, "tests/interop/parity", language), project, { recursive: true });
  }
  return (await mortise("plugin", "build", project, "--out", out)).stdout.trim();
}

/** The service that the plugin asks about guests, and tells of events. */
async function startService(t) {
  const visits = [];
  const events = [];
  const server = createServer(async (request, response) => {
    const { pathname, searchParams } = new URL(request.url, "http://127.0.0.1");
    if (pathname === "/events") {
      events.push(await json(request));
      return response.end();
    }
    const name = searchParams.get("name");
    visits.push(`${name} ${searchParams.get("visit")}`);
    response.statusCode = { stranger: 404, outage: 500 }[name] ?? 200;
    response.end(JSON.stringify({ name: `Zoë ${name} 🌿` }));
  });
  await new Promise((done) => server.listen(0, "127.0.0.1", done));
  t.after(() => server.close());
  return { url: `http://127.0.0.1:${server.address().port}`, visits, events };
}

/** @param {string} url */
function configuration(url) {
  const record = `plugin = "parity"\nconfig = { phrase = "${PHRASE}", url = "${url}" }`;
  return `
[[strategies]]
id = "guests"
provision = true
${record}

[[hooks]]
${record}

[[listeners]]
events = ["user.created"]
${record}
`;
}

for (const [language, source] of Object.entries(SOURCES)) {
  test(`the plugin in ${language}`, async (t) => {
    const plugins = scratch();
    const file = await build(language, plugins);
    const service = await startService(t);
    const server = await serve(t, configuration(service.url), { env: { MORTISE_PLUGIN_DIR: plugins } });
    const signIn = (username, password = PHRASE) =>
      server.call("POST", "/v1/auth/login", { body: { instance: "guests", username, password } });
    const logged = (text) => until(`the log to have ${text}`, () => server.output().includes(text), 20);
    await until("the plugin to load", () => server.output().includes("plugin loaded"), 600);

    await t.test("names the key of a configuration that does not fit", async () => {
      const check = (config) => mortise("plugin", "check", file, "--with", JSON.stringify(config));
      await assert.rejects(check({ url: service.url }), { stderr: /`phrase` is required/ });
      await assert.rejects(check({ url: service.url, phrase: PHRASE, frase: "" }), { stderr: /`frase` is unknown/ });
    });

    await t.test("signs a guest in with the service's profile and the hook's claim", async () => {
      const { status, body } = await signIn("kim");
      assert.equal(status, 200, JSON.stringify(body));
      const claims = decodeJwt(body.access_token);
      assert.deepEqual(claims.parity, { same: true });
      assert.equal((await server.admin("GET", `/v1/admin/users/${claims.sub}`)).body.display_name, "Zoë kim 🌿");
      await logged("checking kim");
    });

    await t.test("counts in its storage", async () => {
      await signIn("kim");
      assert.deepEqual(service.visits, ["kim 1", "kim 2"]);
    });

    await t.test("is told of the new user", async () => {
      await until("the event", () => service.events.length > 0, 20);
      assert.deepEqual(service.events, [{ kind: "user.created" }]);
    });

    await t.test("refuses a wrong phrase, a stranger and whom the hook denies", async () => {
      assert.equal((await signIn("kim", "open barley")).status, 401);
      assert.match(JSON.stringify((await signIn("stranger")).body), /You are not on the list/);
      assert.match(JSON.stringify((await signIn("mallory")).body), /You may not sign in here/);
    });

    await t.test("is unavailable while its service is", async () => {
      assert.equal((await signIn("outage")).status, 503);
      await logged("answered with status 500");
    });

    await t.test("logs a crash with the author's file and line", async () => {
      assert.equal((await signIn("crash")).status, 503);
      await logged("asked to crash");
      const lines = readFileSync(join(root, source), "utf8").split("\n");
      const line = lines.findIndex((text) => text.includes("asked to crash")) + 1;
      assert.match(server.output(), new RegExp(`${source.split("/").at(-1)}(:|\\\\?", line )${line}\\b`));
    });
  });
}
