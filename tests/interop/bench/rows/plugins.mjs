// What a plugin costs: one call, and one edit.

import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";

import { scratch, until } from "../../support/process.mjs";
import { binary, built, cores, medians, millisOf, runOn, seconds, startOn } from "../machine.mjs";
import { bounded } from "../report.mjs";

export async function pluginCall() {
  const args = [built("plugins/wasm32-wasip2/plugin/userpass.wasm"), `${seconds}`];
  const micros = async () => Number(await runOn(cores.server, built("release/examples/call_cost"), args));
  // The program warms up by itself.
  const figures = await medians({ micros: Object.assign(micros, { warmUp: () => {} }) });
  const note = "The call is the first step of `userpass`, through the sandbox with its limits.";
  return [bounded("Fresh instance and one call of a Rust plugin", figures.micros, 60, "µs", note)];
}

export async function pluginDev(scope) {
  const home = scratch();
  await runOn(cores.all, binary, ["plugin", "new", "draft"], { cwd: home });
  const env = { ...process.env, CARGO_TARGET_DIR: built("tmp/bench-authors"), CARGO_INCREMENTAL: "1" };
  const inProject = { cwd: join(home, "draft"), env };
  // The server listens only after its first build, which could outlast the wait for that.
  await runOn(cores.all, "cargo", ["build", "--quiet", "--target", "wasm32-wasip2"], inProject);
  const argsFor = (address) => ["plugin", "dev", "--listen", address];
  const { url } = await startOn(cores.all, scope, binary, argsFor, inProject);

  const file = join(inProject.cwd, "src/lib.rs");
  const original = readFileSync(file, "utf8");
  let edits = 0;
  async function edit() {
    const label = `Watchword ${++edits}`;
    writeFileSync(file, original.replace('"Phrase"', `"${label}"`));
    await until(`the page to show ${label}`, async () => (await (await fetch(`${url}/signin`)).text()).includes(label));
  }
  const figures = await medians({ seconds: async () => (await millisOf(edit)) / 1000 });
  const note = "An edit changes a label, and is live when the sign-in page shows it. That row uses every core.";
  return [bounded("A saved edit to a Rust plugin is live under `plugin dev`", figures.seconds, 3, "s", note)];
}
