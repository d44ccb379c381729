// Memory, and the time to start.

import { setTimeout as sleep } from "node:timers/promises";

import { closing, log, medians, residentMegabytes } from "../machine.mjs";
import { bounded, count } from "../report.mjs";
import { LIVE_TOKENS, Site, usualSite } from "../site.mjs";
import * as work from "../workloads.mjs";

/** The warm-up makes the database and fills the compile cache. */
async function idleMemory() {
  const site = await Site.empty();
  const idle = () =>
    closing(async (scope) => {
      const server = await site.serve(scope);
      await sleep(1000);
      return residentMegabytes(server);
    });
  return (await medians({ idle })).idle;
}

async function peakMemory(scope) {
  const site = await usualSite();
  const server = await site.serve(scope);
  let [peak, loaded] = [0, true];
  async function load() {
    for (const prepare of [work.checks, work.introspections, work.refreshes, work.signIns]) {
      const trial = await prepare(site);
      await (trial.warmUp ?? trial)();
      log(`  after ${prepare.name}: ${residentMegabytes(server).toFixed(1)}`);
    }
  }
  async function watch() {
    for (; loaded; await sleep(10)) peak = Math.max(peak, residentMegabytes(server));
  }
  await Promise.all([load().finally(() => (loaded = false)), watch()]);
  return peak;
}

export async function memory(scope) {
  const note =
    "Memory is VmRSS. Under load it is the peak of one server through forward-auth and introspection of every live " +
    "token, refreshes, and password sign-ins at the default cost.";
  return [
    bounded("Memory, idle with all built-in plugins", await idleMemory(), 40, "MB"),
    bounded(`Memory, under load with ${count(LIVE_TOKENS)} sessions`, await peakMemory(scope), 100, "MB", note),
  ];
}

export async function start() {
  const { millis } = await medians({ millis: work.starts(await Site.empty()) });
  const note = "A start finds its database and its keys from an earlier one.";
  return [bounded("Start to first token, with the compile cache warm", millis, 150, "ms", note)];
}
