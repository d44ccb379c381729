// What the SDK for Python builds, on a real server. Each project installs its own tools.

import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { appendFileSync, cpSync, mkdirSync, readFileSync, readdirSync, renameSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { test } from "node:test";
import { promisify } from "node:util";

import { binary, serve } from "./support/mortise.mjs";
import { root, scratch, tools, until } from "./support/process.mjs";

/** @type {(cwd: string, program: string, ...args: string[]) => Promise<string>} */
const run = async (cwd, program, ...args) => (await promisify(execFile)(program, args, { cwd })).stdout;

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
  await run(root, binary, "plugin", "new", project, "--lang", "python", ...options);
  return project;
}

/** @type {(project: string, config: object) => Promise<void>} */
async function buildAndCheck(project, config) {
  const file = (await run(project, binary, "plugin", "build")).trim();
  assert.match(await run(project, binary, "plugin", "check", file, "--with", JSON.stringify(config)), /accepts the config/);
}

for (const [kind, config] of Object.entries(CONFIGS)) {
  test(`a new ${kind} builds, runs and passes its test`, async () => {
    const project = await newProject("example", "--kind", kind);
    await buildAndCheck(project, config);
    assert.match(await run(project, join(project, ".venv/bin/pytest")), /[1-9] passed/);
  });
}

test("the scaffolds of 0.1.0 still build and load", async () => {
  const scaffolds = join(root, "tests/released-scaffolds/0.1.0/python");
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

test("the packaged SDK builds the manual's plugin", async () => {
  const project = scratch();
  const packages = scratch();
  await run(root, join(tools, "python/bin/python"), "-m", "build", "--outdir", packages, "sdk/python");
  const wheel = readdirSync(packages).find((name) => name.endsWith(".whl"));
  const manual = readFileSync(join(root, "docs/plugins-python.md"), "utf8");
  writeFileSync(join(project, "plugin.py"), /```python\n([^]*?)```/.exec(manual)[1]);
  writeFileSync(join(project, "requirements-dev.txt"), `${join(packages, wheel)}[build]\n`);
  await buildAndCheck(project, CONFIGS.strategy);
});

test("the build names what cannot work", async () => {
  const project = await newProject("unfit");
  const file = join(project, "plugin.py");
  const source = readFileSync(file, "utf8");
  appendFileSync(join(project, "requirements.txt"), "rpds-py\n");
  for (const [line, stderr] of [
    ["import socket", /plugin.py:1: `socket` needs sockets/],
    ["import semver", /`semver` is not installed; list its package in requirements.txt/],
    ["import rpds", /`rpds` has a native extension/],
  ]) {
    writeFileSync(file, `${line}\n${source}`);
    await assert.rejects(run(project, binary, "plugin", "build"), { stderr });
  }
});

test("in the real interpreter", async (t) => {
  const project = await newProject("everything");
  cpSync(join(root, "tests/interop/python-engine"), project, { recursive: true });
  const plugins = scratch();
  await run(project, binary, "plugin", "build", "--out", plugins);

  const service = createServer((_, response) => response.end());
  await new Promise((done) => service.listen(0, "127.0.0.1", done));
  t.after(() => service.close());
  const { port } = service.address();
  const record = `plugin = "everything"\nconfig = { url = "http://127.0.0.1:${port}" }`;
  const config = `
[[strategies]]
id = "all"
provision = true
permissions = ["users:read"]
${record}

[[hooks]]
permissions = ["mortise:passwords:screen"]
${record}
`;
  const server = await serve(t, config, { env: { MORTISE_PLUGIN_DIR: plugins } });
  const logged = (text) => until(`the log to have ${text}`, () => server.output().includes(text), 20);
  await logged("plugin loaded");
  const request = (path) => server.call("GET", `/plugins/strategies/all/${path}`);
  const result = async (path) => (await request(path)).body;
  const signIn = (username) => server.call("POST", "/v1/auth/login", { body: { instance: "all", username } });

  await t.test("late imports work", async () => {
    assert.equal(await result("number?text=030%20123456"), "+4930123456");
    assert.equal(await result("date"), "2031-03-03");
    assert.deepEqual(await result("late"), ["1/2", "80"]);
  });

  await t.test("each call has random values of its own", async () => {
    assert.notEqual(await result("random"), await result("random"));
  });

  await t.test("capabilities work", async () => {
    assert.equal((await signIn("kim")).status, 200);
    assert.deepEqual(await result("users"), ["kim"]);
    assert.deepEqual(await result("accounts"), [null, [], false]);
    assert.deepEqual(await result("storage"), ["value", null, -2]);
    assert.equal(await result("throttle"), "RetryAfter");
    assert.deepEqual(await result("sign"), { sub: "kim" });
    assert.equal(await result(`tcp?port=${port}`), "200");
    assert.equal(await result("url"), `${server.issuer}/plugins/strategies/all/url`);
  });

  await t.test("the optional interfaces answer", async () => {
    await logged("the job has run");
    const reply = async (path, body) => JSON.stringify((await server.admin("POST", `/v1/admin/${path}`, body)).body);
    assert.match(await reply("strategies/all/test"), /There is none/);
    assert.match(await reply("users", { username: "lee", password: "a breached old phrase" }), /That one is known/);
  });

  await t.test("a failure names its cause and the author's line, and no panic follows", async () => {
    const lines = readFileSync(join(project, "plugin.py"), "utf8").split("\n");
    for (const [path, cause] of [
      ["socket", "a plugin has no sockets"],
      ["unasked", "the manifest does not ask for `mail`"],
      ["range", "ttl_seconds is out of range"],
    ]) {
      assert.equal((await request(path)).status, 503);
      await logged(cause);
      await logged(`plugin.py:${lines.findIndex((line) => line.includes(`"/${path}"`)) + 1} in`);
    }
    assert.equal((await signIn("mistyped")).status, 503);
    await logged("reply.profile.groups must be of type list, not int");
    assert.doesNotMatch(server.output(), /panicked/);
  });
});
