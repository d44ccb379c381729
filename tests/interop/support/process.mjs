// Programs that a test starts on loopback, and stops when it ends.

import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { connect, createServer } from "node:net";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";

export const root = resolve(import.meta.dirname, "../../..");
/** Where `install` puts what Debian does not package. */
export const tools = process.env.INTEROP_TOOLS ?? join(root, "target/interop");

export async function freePort() {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address();
  await new Promise((done) => server.close(done));
  return port;
}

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
