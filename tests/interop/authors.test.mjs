// A plugin author's way in JavaScript and in Python, far from the checkout. Each build installs its own tools.

import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { promisify } from "node:util";

import { binary, serve } from "./support/mortise.mjs";
import { scratch, until } from "./support/process.mjs";

/** With that variable, a project's own `node --test` would take itself for a part of this run. */
const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => name !== "NODE_TEST_CONTEXT"));

const LANGUAGES = {
  js: { tests: "npm test", passed: /pass [1-9]/ },
  ts: { tests: "npm test", passed: /pass [1-9]/ },
  python: { tests: ".venv/bin/pytest", passed: /[1-9] passed/ },
};

for (const [language, { tests, passed }] of Object.entries(LANGUAGES)) {
  test(`a new strategy in ${language} passes its test, and signs people in once it is dropped in`, async (t) => {
    const home = scratch();
    const [project, plugins] = [join(home, "guests"), join(home, "plugins")];
    const run = (cwd, program, ...args) => promisify(execFile)(program, args, { cwd, env });
    await run(home, binary, "plugin", "new", "guests", "--lang", language);
    const read = (file) => readFileSync(join(project, file), "utf8");

    const server = await serve(t, read("dev.toml"), { env: { MORTISE_PLUGIN_DIR: plugins } });
    const signIn = (password) =>
      server.call("POST", "/v1/auth/login", { body: { instance: "guests", username: "kim", password } });
    assert.notEqual((await signIn("open sesame")).status, 200);

    await run(project, binary, "plugin", "build", "--out", plugins);
    assert(read("README.md").includes(tests));
    const { stdout, stderr } = await run(project, "sh", "-c", tests);
    assert.match(stdout + stderr, passed);

    await until("the plugin to load", () => server.output().includes("plugin loaded"), 600);
    const { status, body } = await signIn("open sesame");
    assert.equal(status, 200, JSON.stringify(body));
    assert.equal((await signIn("open barley")).status, 401);
  });
}
