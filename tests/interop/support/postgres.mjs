// A throwaway PostgreSQL cluster.

import { execFile, execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { appendFileSync, chownSync, existsSync, readFileSync, readdirSync, writeFileSync } from "node:fs";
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

/** A folder that PostgreSQL may write to, and the options with which its programs run there. */
function home() {
  const [folder, user] = [scratch(), owner()];
  if (user.uid) chownSync(folder, user.uid, user.gid);
  return { data: join(folder, "data"), options: { ...user, cwd: folder } };
}

/** Has the cluster in `data` refuse plain text, and show the certificate that `serverCertificate` left in `folder`. */
function requireTls(data, folder) {
  const user = owner();
  for (const [from, to] of [["server.pem", "server.crt"], ["server.key", "server.key"]]) {
    writeFileSync(join(data, to), readFileSync(join(folder, from)), { mode: 0o600 });
    if (user.uid) chownSync(join(data, to), user.uid, user.gid);
  }
  appendFileSync(join(data, "postgresql.conf"), "ssl = on\n");
  writeFileSync(join(data, "pg_hba.conf"), "hostssl all all 127.0.0.1/32 trust\n");
}

/**
 * Serves an empty database at `url` until the test `t` ends. `stop` drops every connection, and `start` brings the
 * cluster back with its data, at the same address. `sql` gives what a statement prints. With `certificates`, a folder
 * that `serverCertificate` has filled, it speaks only TLS.
 */
export async function postgres(t, { certificates } = {}) {
  const { data, options } = home();
  const cluster = ["--username=mortise", "--auth=trust", "--encoding=UTF8", "--no-locale", "--no-sync"];
  await run(program("initdb"), [...cluster, data], options);
  if (certificates) requireTls(data, certificates);
  return serveCluster(t, data, options);
}

/** The same for a standby that streams from `primary`, until `promote` makes it accept writes. */
export async function standbyOf(t, primary) {
  const { data, options } = home();
  const copy = ["--write-recovery-conf", "--checkpoint=fast", "--no-sync"];
  await run(program("pg_basebackup"), [...copy, "--dbname", primary.url, "--pgdata", data], options);
  const standby = await serveCluster(t, data, options);
  const isStreaming = async () => (await primary.sql("SELECT state FROM pg_stat_replication")) === "streaming";
  await until("the standby to stream", isStreaming);
  return { ...standby, promote: () => standby.sql("SELECT pg_promote()") };
}

async function serveCluster(t, data, options) {
  const port = await freePort();
  const url = `postgres://mortise@127.0.0.1:${port}/postgres`;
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
  return { url, port, stop, start, sql };
}
