// Runs one fault after another under load, and keeps their figures.

import assert from "node:assert/strict";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";

import { figures } from "../support/ledger.mjs";
import { root } from "../support/process.mjs";
import { isFull } from "./form.mjs";

const RECOVERY_MILLIS = 5000;
/** A node's pool of 16 and a few of its own, and as many again that it has given up and is still closing. */
const MAX_OPEN_CONNECTIONS = 40;
const TABLE_FILE = join(root, "target/tmp/recovery.md");

/** A process's `VmRSS`, or with `VmHWM` its peak. */
function megabytes(node, field) {
  const kibibytes = readFileSync(`/proc/${node.pid()}/status`, "utf8").match(`${field}:\\s*(\\d+)`)[1];
  return Math.round((kibibytes * 1024) / 1e6);
}

/** Linux sets `VmHWM` back to `VmRSS`. */
const forgetPeakMemory = (node) => writeFileSync(`/proc/${node.pid()}/clear_refs`, "5");

export const growth = (before, after) =>
  Object.fromEntries(Object.keys(after).map((name) => [name, after[name] - before[name]]));

export class Scenes {
  #rows = [];
  #nodes;
  #load;

  constructor(nodes, load) {
    this.#nodes = nodes;
    this.#load = load;
  }

  /**
   * Runs `fault`, whose end is the fault's end, and waits until every node is well. With `isHarmless`, the full form
   * lets no request of the load fail or be slow.
   */
  async play(t, fault, { isHarmless = false } = {}) {
    const began = performance.now();
    const before = this.#counts();
    const memoryBefore = this.#most((node) => megabytes(node, "VmRSS"));
    for (const node of this.#nodes) {
      node.relay.mostOpen = 0;
      forgetPeakMemory(node);
    }

    const row = { fault: t.name };
    this.#rows.push(row);
    const millis = await this.#timeToRecover(fault);
    const counts = growth(before, this.#counts());
    const memory = `${memoryBefore} to ${this.#most((node) => megabytes(node, "VmHWM"))} MB`;
    Object.assign(row, { wellAfter: `${(millis / 1000).toFixed(1)} s`, ...counts, memory });
    t.diagnostic(`well after ${row.wellAfter}; ${figures(counts)}; memory ${memory}`);
    const trouble = this.#load.troubleSince(began);
    if (millis > RECOVERY_MILLIS) t.diagnostic(`the last trouble:${trouble}`);

    const mostOpen = this.#most((node) => node.relay.mostOpen);
    assert.ok(mostOpen <= MAX_OPEN_CONNECTIONS, `a node had ${mostOpen} connections to the database at once`);
    if (!isFull) return;
    assert.ok(millis <= RECOVERY_MILLIS, `the nodes were well only after ${row.wellAfter}`);
    if (isHarmless) assert.equal(counts.failed + counts.slow, 0, `the load noticed${trouble}`);
  }

  /** Prints the figures as a Markdown table, and writes that to a file. */
  report(t) {
    const columns = {
      fault: "Fault",
      wellAfter: "Well after",
      requests: "Requests",
      failed: "Failed",
      slow: "Slow",
      connections: "New connections",
      "round trips": "Round trips",
      memory: "Largest node, before and at its peak",
    };
    const line = (cells) => `| ${cells.join(" | ")} |`;
    const lines = [
      line(Object.values(columns)),
      line(Object.keys(columns).map((column) => (column === "fault" ? "---" : "--:"))),
      ...this.#rows.map((row) => line(Object.keys(columns).map((column) => row[column] ?? "?"))),
    ];
    mkdirSync(dirname(TABLE_FILE), { recursive: true });
    writeFileSync(TABLE_FILE, `${lines.join("\n")}\n`);
    for (const text of [...lines, `This table is in ${TABLE_FILE}`]) t.diagnostic(text);
  }

  async #timeToRecover(fault) {
    try {
      await fault();
      return await this.#load.recovery(performance.now());
    } catch (error) {
      // So that the next scene does not fail for the same reason.
      await Promise.all(this.#nodes.map((node) => node.kill().then(node.start)));
      await this.#load.recovery(performance.now()).catch(() => {});
      throw error;
    }
  }

  #most(figureOf) {
    return Math.max(...this.#nodes.map(figureOf));
  }

  #counts() {
    const sum = (field) => this.#nodes.reduce((total, node) => total + node.relay.counts[field], 0);
    return { ...this.#load.counts(), connections: sum("connections"), "round trips": sum("roundTrips") };
  }
}
