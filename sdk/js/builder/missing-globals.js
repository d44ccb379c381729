// Finds the globals that Node.js has and a plugin lacks. Tests run under Node.js, so they would pass with them.

import { readFile } from "node:fs/promises";
import { resolve } from "node:path";

import { TraceMap, originalPositionFor } from "@jridgewell/trace-mapping";
import { transform } from "esbuild";

const STREAMS = ["ReadableStream", "WritableStream", "TransformStream"];
const MISSING = ["Buffer", "process", "__dirname", "__filename", "Intl", "WebAssembly", "FormData", ...STREAMS];
const ADVICE = {
  Buffer: "Use Uint8Array, TextEncoder, `btoa` and `atob`.",
  process: "Take settings from the plugin's configuration.",
};
const MARK = "mortiseLacks$";

/**
 * Describes each use in one of the author's files. A file that asks for a global's `typeof` may use it.
 * @param {string} project
 * @param {string} file
 */
export async function missingGlobals(project, file) {
  const extension = /\.[cm]?([jt]sx?)$/.exec(file)?.[1];
  if (!extension) return [];

  // esbuild replaces a name only where nothing declares it.
  const marks = Object.fromEntries(MISSING.map((name) => [name, MARK + name]));
  const define = { ...marks, "process.env.NODE_ENV": '"production"' };
  const source = await readFile(resolve(project, file), "utf8");
  const { code, map } = await transform(source, { loader: extension, define, sourcemap: true });

  const positions = new TraceMap(map);
  const uses = [];
  for (const [index, text] of code.split("\n").entries()) {
    for (const name of MISSING) {
      const column = text.indexOf(MARK + name);
      if (column < 0 || code.includes(`typeof ${MARK}${name}`)) continue;
      const { line } = originalPositionFor(positions, { line: index + 1, column });
      uses.push(`${name} is not defined in a plugin, at ${file}:${line}. ${ADVICE[name] ?? ""}`.trim());
    }
  }
  return uses;
}
