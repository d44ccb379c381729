// Bundles a plugin with its libraries and the SDK into one script.

import { existsSync } from "node:fs";
import { isBuiltin } from "node:module";
import { dirname, join, resolve, sep } from "node:path";

import { TraceMap, decodedMappings } from "@jridgewell/trace-mapping";
import { build, formatMessages } from "esbuild";

import { missingGlobals } from "./missing-globals.js";

export const SDK = dirname(import.meta.dirname);

/** Sources that are neither the author's nor a library of theirs. */
const GENERATED = /^<|^wasi:|^\(disabled\):|\/(promise-polyfill|core-js)\//;
const NATIVE_ADD_ON = /\.node$|^(bindings|node-gyp-build.*|(@mapbox\/)?node-pre-gyp)$/;

/** A fault of the project's, which needs no stack trace of the builder. */
export class BuildError extends Error {}

const refuseNativeAddOns = {
  name: "mortise",
  setup(bundler) {
    bundler.onResolve({ filter: NATIVE_ADD_ON }, ({ path, importer }) => {
      const text = `${ownerOf(importer)} loads a native add-on ("${path}"), which cannot run in a plugin`;
      return { errors: [{ text }] };
    });
  },
};

/** @param {string} file */
function ownerOf(file) {
  const name = /.*node_modules\/((?:@[^/]+\/)?[^/]+)/.exec(file.replaceAll(sep, "/"))?.[1];
  return name ? `The package "${name}"` : "The plugin";
}

/** esbuild would advise building for Node.js. */
function explain(message) {
  const name = /^Could not resolve "(.+)"$/.exec(message.text)?.[1];
  if (!name || !isBuiltin(name)) return message;
  const text = `${ownerOf(message.location?.file ?? "")} imports "${name}", a part of Node.js, which a plugin does not have`;
  const note = "Use `fetch` and the SDK's capabilities, or a library that also runs in browsers.";
  return { ...message, text, notes: [{ text: note }] };
}

/**
 * The script expects the modules of the server and of WASI in `mortiseImports`, and sets `mortisePlugin`.
 * @param {string} project
 */
export async function bundle(project) {
  const entry = ["plugin.ts", "plugin.js"].find((name) => existsSync(join(project, name)));
  if (!entry) throw new BuildError(`${project} has no plugin.ts or plugin.js`);

  const runtime = (name) => JSON.stringify(join(SDK, "src/runtime", name));
  const contents = `
    import ${runtime("globals.js")};
    import { componentOf } from ${runtime("component.js")};
    import plugin from "./${entry}";
    globalThis.mortisePlugin = componentOf(plugin, mortiseImports);`;

  let outputFiles;
  try {
    ({ outputFiles } = await build({
      stdin: { contents, resolveDir: project },
      absWorkingDir: project,
      outfile: "bundle.js",
      write: false,
      bundle: true,
      format: "iife",
      platform: "browser",
      conditions: ["worker", "module"],
      target: "es2023",
      // See src/runtime/event-loop.js.
      supported: { "async-await": false, "async-generator": false, "for-await": false, "dynamic-import": false },
      define: { "process.env.NODE_ENV": '"production"', global: "globalThis" },
      // One copy of the SDK, whichever the project resolves to.
      alias: { "mortise-sdk": join(SDK, "src/index.js") },
      plugins: [refuseNativeAddOns, wasiFromGlobal],
      legalComments: "none",
      sourcemap: "external",
      sourcesContent: false,
      logLevel: "silent",
    }));
  } catch (error) {
    if (!error.errors) throw error;
    throw new BuildError((await formatMessages(error.errors.map(explain), { kind: "error" })).join(""));
  }
  const [map, script] = [".map", ".js"].map((end) => outputFiles.find(({ path }) => path.endsWith(end)).text);
  const table = sourceTable(project, script, new TraceMap(map));

  // A library may name such a global on a path that a plugin never takes.
  const ownFiles = table.files.filter((file) => !file.includes("node_modules/"));
  const uses = (await Promise.all(ownFiles.map((file) => missingGlobals(project, file)))).flat();
  if (uses.length > 0) throw new BuildError(uses.join("\n"));
  return { script, table };
}

const wasiFromGlobal = {
  name: "wasi",
  setup(bundler) {
    bundler.onResolve({ filter: /^wasi:/ }, ({ path }) => ({ path, namespace: "wasi" }));
    bundler.onLoad({ filter: /./, namespace: "wasi" }, ({ path }) => ({
      contents: `export default mortiseImports[${JSON.stringify(path)}];`,
    }));
  },
};

/** The table that src/runtime/stack.js reads. It is much smaller and quicker to search than a source map. */
function sourceTable(project, script, map) {
  const isOurs = (file) => resolve(project, file).startsWith(SDK + sep) || GENERATED.test(file);
  const files = map.sources.map((file) => (isOurs(file) ? "" : file));
  const lines = script.split("\n");
  const rows = decodedMappings(map).map((segments, index) => {
    // esbuild wraps the body of an async function in this call, which the author has not written.
    const wrapper = lines[index].search(/(return )?__async\(/);
    const changes = [];
    let previous;
    for (const [column, file, line] of segments) {
      if (wrapper >= 0 && column >= wrapper) break;
      const place = files[file] ? `${file} ${line + 1}` : undefined;
      if (place && place !== previous) changes.push(`${column} ${place}`);
      previous = place;
    }
    if (wrapper >= 0) changes.push(String(wrapper));
    return changes.join(",");
  });
  return { files, lines: rows.join(";") };
}
