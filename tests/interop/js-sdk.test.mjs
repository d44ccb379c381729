// What the SDK for TypeScript and JavaScript builds, on a real server. Each project installs its own tools.

import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { cpSync, mkdirSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { test } from "node:test";
import { promisify } from "node:util";

import { importJWK, jwtVerify } from "jose";

import { FormBrowser } from "./support/form-browser.mjs";
import { binary, serve } from "./support/mortise.mjs";
import { root, scratch, until } from "./support/process.mjs";

/** With that variable, a project's own `node --test` would take itself for a part of this run. */
const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => name !== "NODE_TEST_CONTEXT"));

/** @type {(cwd: string, program: string, ...args: string[]) => Promise<string>} */
const run = async (cwd, program, ...args) => (await promisify(execFile)(program, args, { cwd, env })).stdout;

const CONFIGS = {
  strategy: { phrase: "open sesame" },
  hook: { banned: ["mallory"] },
  listener: {},
  sender: {},
  connector: { titles: ["Water the plants"] },
};

/** @type {(name: string, ...options: string[]) => Promise<string>} */
async function newProject(name, ...options) {
  const project = join(scratch(), name);
  await run(root, binary, "plugin", "new", project, ...options);
  return project;
}

/** @type {(project: string, config: object) => Promise<void>} */
async function buildAndCheck(project, config) {
  const file = (await run(project, binary, "plugin", "build")).trim();
  assert.match(
    await run(project, binary, "plugin", "check", file, "--with", JSON.stringify(config)),
    /accepts the config/,
  );
}

for (const language of ["ts", "js"]) {
  for (const [kind, config] of Object.entries(CONFIGS)) {
    test(`a new ${kind} in ${language} builds, runs and passes its test`, async () => {
      const project = await newProject("example", "--lang", language, "--kind", kind);
      await buildAndCheck(project, config);
      assert.match(await run(project, "npm", "test"), /pass [1-9]/);
    });
  }
}

test("the scaffolds of 0.1.0 still build and load", async () => {
  const scaffolds = join(root, "tests/released-scaffolds/0.1.0/js");
  const project = join(scratch(), "my-plugin");
  cpSync(join(scaffolds, "any"), project, { recursive: true });
  cpSync(join(root, "wit"), join(project, "wit"), { recursive: true });
  mkdirSync(join(project, "wit/deps/worlds"));
  renameSync(join(project, "wit/worlds.wit"), join(project, "wit/deps/worlds/worlds.wit"));

  for (const kind of ["strategy", "hook", "connector"]) {
    cpSync(join(scaffolds, kind), project, { recursive: true });
    const world = `package local:plugin;\n\nworld plugin {\n    include mortise:worlds/${kind}@1.0.0;\n}\n`;
    writeFileSync(join(project, "wit/world.wit"), world);
    await buildAndCheck(project, CONFIGS[kind]);
  }
});

test("the packed SDK builds the manual's plugin", async () => {
  const project = scratch();
  const packed = await run(join(root, "sdk/js"), "npm", "pack", "--silent", "--pack-destination", project);
  const manual = readFileSync(join(root, "docs/plugins-typescript.md"), "utf8");
  writeFileSync(join(project, "plugin.ts"), /```ts\n([^]*?)```/.exec(manual)[1]);
  writeFileSync(join(project, "package.json"), "{}");
  await run(project, "npm", "install", "--no-audit", "--no-fund", `./${packed.trim()}`, "zod");
  await buildAndCheck(project, CONFIGS.strategy);
});

/** An OAuth provider that lets anyone in as `kim`, and hangs up on one path. */
async function startProvider(t) {
  const server = createServer((request, response) => {
    const { pathname, searchParams } = new URL(request.url, "http://127.0.0.1");
    if (pathname === "/hang-up") return request.socket.destroy();
    if (pathname === "/authorize") {
      const location = `${searchParams.get("redirect_uri")}?code=c&state=${searchParams.get("state")}`;
      return response.writeHead(302, { location }).end();
    }
    response.end(JSON.stringify({ access_token: "kim" }));
  });
  await new Promise((done) => server.listen(0, "127.0.0.1", done));
  t.after(() => server.close());
  return `http://127.0.0.1:${server.address().port}`;
}

test("in the real engine", async (t) => {
  const project = await newProject("engine", "--lang", "ts");
  const source = join(root, "tests/interop/js-engine/plugin.ts");
  cpSync(source, join(project, "plugin.ts"));
  await run(project, "npm", "install", "--no-audit", "--no-fund", "semver");
  const plugins = scratch();
  await run(project, binary, "plugin", "build", "--out", plugins);

  const url = await startProvider(t);
  const config = `[[strategies]]\nid = "engine"\nplugin = "engine"\nprovision = true\nconfig = { url = "${url}" }`;
  const server = await serve(t, config, { env: { MORTISE_PLUGIN_DIR: plugins } });
  const logged = (text) => until(`the log to have ${text}`, () => server.output().includes(text), 60);
  await logged("plugin loaded");
  const request = (trial) => server.call("GET", `/plugins/strategies/engine/${trial}`);
  const result = async (trial) => (await request(trial)).body;

  await t.test("libraries, text, URLs, promises and timers work", async () => {
    assert.equal(await result("library"), true);
    assert.equal(await result("text"), "Zoë 🌿");
    assert.equal(await result("url"), "https://example.org/b?x=%C3%A4%20y");
    assert.deepEqual(await result("promises"), [1, 2, 3, 4, true]);
  });

  await t.test("each call has random values of its own", async () => {
    assert.equal(new Set([...(await result("random")), ...(await result("random"))]).size, 4);
  });

  await t.test("capabilities work", async () => {
    assert.deepEqual(await result("storage"), [{ a: 1 }, null, -2]);
    assert.equal(await result("tcp"), "HTTP/1.1 200");
    const { token, jwk } = await result("ownKey");
    assert.equal((await jwtVerify(token, await importJWK(jwk, "RS256"))).payload.sub, "ada");
  });

  await t.test("errors are typed, and name what cannot work", async () => {
    for (const [trial, typed, text] of [
      ["throttled", true, /^RetryAfter: /],
      ["failedFetch", true, /^(Unavailable|OutcomeUnknown): ./],
      ["notGranted", true, /^Refused: /],
      ["notAskedFor", false, /lacks the capability `mail`/],
      ["subtle", false, /no crypto.subtle.digest/],
    ]) {
      const error = await result(trial);
      assert.match(error.text, text);
      assert.equal(error.typed, typed, trial);
    }
  });

  await t.test("the log gets lines, and an exception's places in a library and in the plugin", async () => {
    await request("log");
    await logged("2 guests");
    await logged("the job has run");

    assert.equal((await request("stuck")).status, 503);
    await logged("a promise that nothing will ever settle");

    assert.equal((await request("exception")).status, 503);
    const lines = readFileSync(source, "utf8").split("\n");
    await logged(`plugin.ts:${lines.findIndex((line) => line.includes("no version")) + 1}`);
    assert.match(
      server.output(),
      /TypeError: Invalid Version: no version, at node_modules\/semver\/classes\/semver.js:\d+/,
    );
  });

  await t.test("the OAuth client signs someone in", async () => {
    const page = await new FormBrowser().open(`${server.issuer}/signin`);
    const { text } = await page.press("Continue with engine");
    const users = (await server.admin("GET", "/v1/admin/users")).body.items;
    assert.deepEqual(
      users.map(({ username }) => username),
      ["kim"],
      text,
    );
  });
});
