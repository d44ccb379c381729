// Programs that a test starts on loopback, and stops when it ends.

import { spawn } from "node:child_process";
import { randomInt } from "node:crypto";
import { createSocket } from "node:dgram";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { connect, createServer } from "node:net";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";

export const root = resolve(import.meta.dirname, "../../..");
/** Where `install` puts what Debian does not package. */
export const tools = process.env.INTEROP_TOOLS ?? join(root, "target/interop");

/** Below 32768, where Linux begins to hand ports out to connections and to whoever asks for port 0. */
const PORTS = [20_000, 32_768];

/**
 * A port that stays free for this test process, however late or often a program binds it. A UDP socket of the same
 * number keeps other test processes off it.
 */
export async function freePort() {
  const binds = (socket) => once(socket, "listening").then(Boolean, () => false);
  for (let tries = 0; tries < 100; tries++) {
    const port = randomInt(...PORTS);
    const claim = createSocket("udp4").bind(port, "127.0.0.1").unref();
    if (await binds(claim)) {
      const server = createServer().listen(port, "127.0.0.1");
      if (await binds(server)) return new Promise((done) => server.close(() => done(port)));
    }
    claim.close();
  }
  throw new Error("found no free port");
}

/** For one step in a browser, in milliseconds. It only keeps a failure from hanging. */
export const BROWSER_DEADLINE = 120_000;

/** Waits until `probe` gives something truthy, and returns that. The deadline only keeps a failure from hanging. */
export async function until(what, probe, seconds = 240) {
  for (const deadline = Date.now() + seconds * 1000; Date.now() < deadline; await sleep(50)) {
    const found = await probe();
    if (found) return found;
  }
  throw new Error(`gave up waiting for ${what}`);
}

function accepts(port) {
  return new Promise((done) => {
    const socket = connect(port, "127.0.0.1");
    socket.on("connect", () => done(Boolean(socket.destroy()))).on("error", () => done(false));
  });
}

const folders = [];
process.on("exit", () => folders.forEach((folder) => rmSync(folder, { recursive: true, force: true })));

/** A folder that goes when the test process exits. */
export function scratch() {
  const folder = mkdtempSync(join(tmpdir(), "mortise-"));
  folders.push(folder);
  return folder;
}

/** Starts a program, waits until it listens on `port`, and stops it when the test `t` ends. */
export async function start(t, port, program, args, options = {}) {
  const child = spawn(program, args, { ...options, env: { ...process.env, ...options.env } });
  let output = "";
  let ended = false;
  for (const stream of [child.stdout, child.stderr]) stream.on("data", (chunk) => (output += chunk));
  const exit = new Promise((done) => child.on("exit", done).on("error", (error) => done((output += error))));
  exit.then(() => (ended = true));
  const stop = async () => {
    child.kill("SIGCONT");
    child.kill();
    await exit;
  };
  t.after(stop);
  await until(`${program} to listen`, () => {
    if (ended) throw new Error(`${program} ended:\n${output}`);
    return accepts(port);
  });
  return { pid: child.pid, output: () => output, stop };
}
