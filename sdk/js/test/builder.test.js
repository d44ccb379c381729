// What a build refuses. tests/interop/js-sdk.test.mjs runs what it makes.

import assert from "node:assert/strict";
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import test from "node:test";
import { runInNewContext } from "node:vm";

import { bundle } from "../builder/bundle.js";
import { buildComponent } from "../builder/component.js";
import { describeError } from "../src/runtime/stack.js";

const PLUGIN = 'export default { name: "example", version: "1.0.0", handle() {} };';

/** @param {Record<string, string>} files */
function build(t, files, builder = buildComponent) {
  const project = mkdtempSync(join(tmpdir(), "mortise-"));
  t.after(() => rmSync(project, { recursive: true }));
  for (const [path, text] of Object.entries(files)) {
    mkdirSync(dirname(join(project, path)), { recursive: true });
    writeFileSync(join(project, path), text);
  }
  return builder(project);
}

test("a part of Node.js is named, with whoever imports it", async (t) => {
  const own = build(t, { "plugin.js": `import "node:fs";\n${PLUGIN}` });
  await assert.rejects(own, /The plugin imports "node:fs", a part of Node.js[^]*plugin.js:1/);

  const files = { "plugin.js": `import "@a/db";\n${PLUGIN}`, "node_modules/@a/db/index.js": 'require("net");' };
  await assert.rejects(build(t, files), /The package "@a\/db" imports "net"/);
});

test("a native add-on is named", async (t) => {
  const files = { "plugin.js": `import "fast";\n${PLUGIN}`, "node_modules/fast/index.js": 'require("./fast.node");' };
  await assert.rejects(build(t, files), /The package "fast" loads a native add-on/);
});

test("what fails while the plugin loads is shown at its line", async (t) => {
  for (const [statement, cause] of [
    ['Buffer.from("");', "Buffer is not defined"],
    ["crypto.randomUUID();", "every call would get the same"],
    ["new Intl.Collator();", "Intl is not defined"],
  ]) {
    const error = await build(t, { "plugin.ts": `\n\n${statement}\n${PLUGIN}` }).catch((thrown) => thrown);
    assert(error.message.includes(cause) && error.message.includes("plugin.ts:3"), error.message);
  }
});

test("a global of Node.js is refused in the author's methods, but not in a library or behind typeof", async (t) => {
  const using = (statement) => `export default { name: "example", version: "1", handle() {\n${statement}\n} };`;
  const refused = build(t, { "plugin.ts": using('Buffer.from("x");') }, bundle);
  await assert.rejects(refused, /Buffer is not defined in a plugin, at plugin.ts:2. Use Uint8Array/);
  await assert.rejects(build(t, { "plugin.js": using("return process.env.KEY;") }, bundle), /process is not defined/);

  const harmless = using('const Intl = read(process.env.NODE_ENV); if (typeof Buffer === "function") Buffer(Intl);');
  const library = "export const read = () => process.pid;";
  await build(t, { "plugin.ts": `import { read } from "a";\n${harmless}`, "node_modules/a/index.js": library }, bundle);
});

test("an error in an async function has no frame at the function's head", async (t) => {
  const source = `async function fail() {\nkeep(new Error("no"));\n}\nfail();\n${PLUGIN}`;
  const { script, table } = await build(t, { "plugin.ts": source }, bundle);
  let error;
  const context = { mortiseImports: {}, atob, btoa, DOMException, performance, keep: (kept) => (error = kept) };
  runInNewContext(script, context, { filename: "user.js" });
  assert.equal(describeError(error, table), "Error: no, at plugin.ts:2, at plugin.ts:4");
});
