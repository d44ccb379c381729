// The settings, the two cores, and the way in which every figure is taken.

import { execFile, execFileSync } from "node:child_process";
import { mkdirSync, mkdtempSync, readFileSync, rmSync } from "node:fs";
import { cpus, loadavg, release, totalmem } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { promisify } from "node:util";

import { freePort, root, start } from "../support/process.mjs";

function refuse(problem) {
  console.error(problem);
  process.exit(2);
}

function setting(name, fallback, rule, holds) {
  const value = Number(process.env[name] ?? fallback);
  return value > 0 && holds(value) ? value : refuse(`${name} must be ${rule}`);
}

export const seconds = setting("BENCH_SECONDS", 3, "a whole number from 1", Number.isInteger);
const size = setting("BENCH_SIZE", 1, "above 0", Number.isFinite);
export const sized = (count) => Math.ceil(count * size);

export const built = (path) => join(root, "target", path);
export const binary = process.env.TEST_BINARY ?? built("release/mortise");
export const log = console.error;

/** A field of a process's status, as Linux gives it. */
export function statusOf(pid, field) {
  return readFileSync(`/proc/${pid}/status`, "utf8").match(`\n${field}:\\s*(.*)`)[1];
}

export const residentMegabytes = ({ pid }) => (parseInt(statusOf(pid, "VmRSS")) * 1024) / 1e6;

const allowed = statusOf("self", "Cpus_allowed_list");
const ends = allowed.split(/[-,]/);
if (ends.length < 2) refuse("the benchmarks need two cores");
export const cores = { server: ends.at(-1), load: ends[0], all: allowed };

export function pinHarness() {
  execFileSync("taskset", ["--all-tasks", "--pid", "--cpu-list", cores.load, `${process.pid}`]);
}

// Not in the system's temporary folder, which may be in memory.
mkdirSync(built("tmp"), { recursive: true });
const home = mkdtempSync(built("tmp/bench-"));
process.on("exit", () => rmSync(home, { recursive: true, force: true }));
process.on("SIGINT", () => process.exit(130));

export const newFolder = () => mkdtempSync(join(home, "part-"));

/** Runs `work` with a scope that has a test's `after`, so that what it starts is stopped. */
export async function closing(work) {
  const steps = [];
  try {
    return await work({ after: (step) => steps.unshift(step) });
  } finally {
    for (const step of steps) await step();
  }
}

/** Runs a program to its end on the given cores, and returns what it printed. */
export async function runOn(coreList, program, args, options = {}) {
  return (await promisify(execFile)("taskset", ["--cpu-list", coreList, program, ...args], options)).stdout;
}

/** Starts a server on the given cores. `argsFor` gets the address on which it is to listen. */
export async function startOn(coreList, scope, program, argsFor, { port, ...options } = {}) {
  port ??= await freePort();
  const address = `127.0.0.1:${port}`;
  const server = await start(scope, port, "taskset", ["--cpu-list", coreList, program, ...argsFor(address)], options);
  return { ...server, url: `http://${address}` };
}

/**
 * For each of `trials`, the median of three figures after a warm-up. They take turns, so that a change in the machine's
 * speed hits all alike. A trial is an async function, which may bring a `warmUp` of its own.
 */
export async function medians(trials) {
  const entries = Object.entries(trials).map(([name, trial]) => ({ name, trial, figures: [] }));
  for (const { trial } of entries) await (trial.warmUp ?? trial)();
  for (let round = 0; round < 3; round++) {
    for (const { trial, figures } of entries) {
      // The last server finishes the requests that were cut off.
      await sleep(200);
      figures.push(await trial());
    }
  }
  for (const { name, figures } of entries) log(`  ${name}: ${figures.map((figure) => figure.toFixed(1)).join(", ")}`);
  return Object.fromEntries(entries.map(({ name, figures }) => [name, figures.toSorted((a, b) => a - b)[1]]));
}

export async function millisOf(work) {
  const started = performance.now();
  await work();
  return performance.now() - started;
}

export function describeMachine() {
  const print = (program, ...args) => execFileSync(program, args, { encoding: "utf8" }).trim().split("\n").at(-1);
  const manifest = (name) => readFileSync(join(root, "tests/interop/node_modules", name, "package.json"));
  const packages = ["oidc-provider", "@nestjs/core", "passport-jwt"];
  return [
    `${cpus().length} × ${cpus()[0].model}, ${(totalmem() / 2 ** 30).toFixed(0)} GiB, Linux ${release()},`,
    `data on ${print("df", "--output=fstype", home)}; load average ${loadavg()[0].toFixed(2)} at the start.`,
    `\nNode.js ${process.versions.node},`,
    `${packages.map((name) => `${name} ${JSON.parse(manifest(name)).version}`).join(", ")}.`,
    `\nEach server on core ${cores.server} and the load on core ${cores.load}.`,
    `The median of three runs after a warm-up; a run under load lasts ${seconds} s.`,
  ]
    .join(" ")
    .replaceAll(" \n", "\n");
}
