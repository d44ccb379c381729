// A throwaway PostgreSQL cluster.

import { execFile, execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { chownSync, existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";

import { freePort, scratch, until } from "./process.mjs";

const run = promisify(execFile);
const INSTALLED = "/usr/lib/postgresql";

/** The path of one of the newest installed version's programs. */
export function program(name) {
  const versions = existsSync(INSTALLED) ? readdirSync(INSTALLED).sort((a, b) => b - a) : [];
  const found = versions.map((version) => join(INSTALLED, version, "bin", name)).find(existsSync);
  if (!found) throw new Error(`${name} is not under ${INSTALLED}; install the package postgresql`);
  return found;
}

/** PostgreSQL refuses to run as root. */
function owner() {
  const id = (flag) => Number(execFileSync("id", [flag, "postgres"], { encoding: "utf8" }));
  return process.getuid() === 0 ? { uid: id("-u"), gid: id("-g") } : {};
}

/**
 * Serves an empty database at `url` until the test `t` ends. `stop` drops every connection, and `start` brings the
 * cluster back with its data, at the same address. `sql` gives what a statement prints.
 */
export async function postgres(t) {
  const [folder, port, user] = [scratch(), await freePort(), owner()];
  if (user.uid) chownSync(folder, user.uid, user.gid);
  const [data, options] = [join(folder, "data"), { ...user, cwd: folder }];
  const url = `postgres://mortise@127.0.0.1:${port}/postgres`;
  const cluster = ["--username=mortise", "--auth=trust", "--encoding=UTF8", "--no-locale", "--no-sync"];
  await run(program("initdb"), [...cluster, data], options);

  const sql = async (statement) => (await run(program("psql"), ["-XAtc", statement, url])).stdout.trim();
  let server;
  const isRunning = () => server?.exitCode === null && server.signalCode === null;

  async function start() {
    if (isRunning()) return;
    server = spawn(program("postgres"), ["-D", data, "-h", "127.0.0.1", "-p", `${port}`, "-k", ""], options);
    let output = "";
    for (const stream of [server.stdout, server.stderr]) stream.on("data", (chunk) => (output += chunk));
    await until("PostgreSQL to answer", () => {
      if (!isRunning()) throw new Error(`PostgreSQL ended:\n${output}`);
      return sql("SELECT 1").catch(() => false);
    });
  }

  async function stop() {
    if (!isRunning()) return;
    // The "fast" shutdown: SIGTERM would wait for the clients to leave.
    server.kill("SIGINT");
    await once(server, "exit");
  }

  t.after(stop);
  await start();
  return { url, stop, start, sql };
}
