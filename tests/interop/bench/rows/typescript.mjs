// What a plugin in TypeScript costs, beside the same one in Rust.

import { readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";

import { scratch } from "../../support/process.mjs";
import { binary, built, cores, medians, millisOf, runOn, seconds } from "../machine.mjs";
import { bounded } from "../report.mjs";

const SOURCES = { ts: "plugin.ts", python: "plugin.py", rust: "src/lib.rs" };

/** @param {keyof typeof SOURCES} language */
export async function measure(language) {
  const project = join(scratch(), "guests");
  await runOn(cores.all, binary, ["plugin", "new", project, "--lang", language]);
  const file = SOURCES[language];
  const source = readFileSync(join(project, file), "utf8");
  const component = join(project, "dist/guests.wasm");
  const env = { ...process.env, CARGO_TARGET_DIR: built("tmp/bench-authors") };

  async function build() {
    writeFileSync(join(project, file), source);
    return (await millisOf(() => runOn(cores.all, binary, ["plugin", "build", project], { env }))) / 1000;
  }
  // With no server's cache to use, each inspection compiles the file.
  const inspect = () => runOn(cores.all, binary, ["plugin", "inspect", component], { cwd: project });
  const load = async () => (await millisOf(inspect)) / 1000;
  const call = async () =>
    Number(await runOn(cores.server, built("release/examples/call_cost"), [component, `${seconds}`]));

  const figures = await medians({ build, load, call: Object.assign(call, { warmUp: () => {} }) });
  return { ...figures, size: statSync(component).size / 1e6 };
}

export async function typescriptPlugin() {
  const ts = await measure("ts");
  const rust = await measure("rust");
  const note =
    "For TypeScript, the plugin is that of `plugin new`, and the peer is the same in Rust. The build follows an edit.";
  const row = (work, key, most, unit) => ({ ...bounded(work, ts[key], most, unit, note), peer: rust[key] });
  return [
    row("Building a TypeScript plugin", "build", 10, "s"),
    row("Its size", "size", 8, "MB"),
    row("Its first load", "load", 9, "s"),
    row("A fresh instance of it and one call", "call", 600, "µs"),
  ];
}
