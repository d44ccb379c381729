// Makes a component of a bundle, with the engine QuickJS.

import { cpSync, existsSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { runInNewContext } from "node:vm";

import { componentize } from "componentize-qjs";

import { EXPORTS, IMPORTS } from "../src/interfaces.js";
import { describeError, sourceFrames } from "../src/runtime/stack.js";
import { BuildError, SDK, bundle } from "./bundle.js";
import { withOneMemory } from "./one-memory.js";

const WASI = ["wasi:clocks/monotonic-clock@0.2.12", "wasi:random/random@0.2.12"];
const LOAD_TIMEOUT_MILLIS = 30_000;

/** @param {string} project */
export async function buildComponent(project) {
  const { script, table } = await bundle(project);
  const shape = shapeOf(script, table);
  const imports = [...shape.imports.map((name) => [name, `${IMPORTS[name]}@1.0.0`]), ...WASI.map((id) => [id, id])];

  // Everything before the script shares its first line, so that the table's lines stay right.
  const prelude = [
    ...imports.map(([, id], index) => `import import${index} from "${id}";`),
    `const mortiseImports = { ${imports.map(([name], index) => `"${name}": import${index}`).join(", ")} };`,
    `globalThis.mortiseSourceTable = ${JSON.stringify(table)};`,
  ];
  const exports = `export const { ${["describe", ...shape.exports].join(", ")} } = mortisePlugin.component;`;
  const jsSource = `${prelude.join(" ")} ${script}\n${exports}`;

  const witPath = mkdtempSync(join(tmpdir(), "mortise-wit-"));
  try {
    writeWorld(witPath, imports, shape.exports);
    const built = await componentize({ witPath, jsSource, sync: true }).catch((error) => {
      const frames = sourceFrames(error.message, table);
      throw new BuildError(["The plugin does not load in its engine", ...frames].join(", at ") + `\n${error.message}`);
    });
    return withOneMemory(built.component);
  } finally {
    rmSync(witPath, { recursive: true });
  }
}

/** Loads the script in an empty context, to learn what the plugin imports and exports. */
function shapeOf(script, table) {
  // The engine has these of its own.
  const context = { mortiseImports: {}, atob, btoa, DOMException, performance };
  const fromBase64 = "Uint8Array.fromBase64 ??= (text) => Uint8Array.from(atob(text), (c) => c.charCodeAt(0));";
  try {
    runInNewContext(`${fromBase64} ${script}`, context, { filename: "user.js", timeout: LOAD_TIMEOUT_MILLIS });
  } catch (error) {
    throw new BuildError(`The plugin does not load: ${describeError(error, table)}`);
  }
  return context.mortisePlugin.shape;
}

function writeWorld(folder, imports, exports) {
  // A package has its own copy of the contract, and a checkout of Mortise has the original.
  const contract = [join(SDK, "wit/mortise"), join(SDK, "../../wit")].find(existsSync);
  cpSync(join(contract, "deps"), join(folder, "deps"), { recursive: true });
  cpSync(join(SDK, "wit/wasi"), join(folder, "deps"), { recursive: true });

  const exported = ["mortise:plugin/describe", ...exports.map((name) => EXPORTS[name].wit)];
  const lines = [...imports.map(([, id]) => `import ${id};`), ...exported.map((id) => `export ${id}@1.0.0;`)];
  writeFileSync(join(folder, "world.wit"), `package local:plugin;\nworld plugin {\n${lines.join("\n")}\n}\n`);
}
