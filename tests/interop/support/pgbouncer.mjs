// PgBouncer in front of a throwaway PostgreSQL.

import { execFileSync } from "node:child_process";
import { chmodSync, writeFileSync } from "node:fs";
import { join } from "node:path";

import { freePort, scratch, start } from "./process.mjs";

/** The system's, which in Debian 12 is 1.18. */
export const PACKAGED = "/usr/sbin/pgbouncer";
/** The one that `make test-slow` builds, for the long form. */
export const RECENT = process.env.RECENT_PGBOUNCER;

/** Whether `program` has the setting `max_prepared_statements`, which came with 1.21. */
export function knowsPreparedStatements(program) {
  const [, major, minor] = execFileSync(program, ["--version"], { encoding: "utf8" }).match(/(\d+)\.(\d+)/);
  return Number(major) > 1 || Number(minor) >= 21;
}

/** Serves `database` at `url` until the test `t` ends. What `settings` leaves out keeps PgBouncer's default. */
export async function pgbouncer(t, program, database, settings) {
  const [folder, port] = [scratch(), await freePort()];
  const config = [
    "[databases]",
    `postgres = host=127.0.0.1 port=${database.port}`,
    "[pgbouncer]",
    "listen_addr = 127.0.0.1",
    `listen_port = ${port}`,
    "unix_socket_dir =",
    "auth_type = trust",
    "auth_file = users.txt",
    ...Object.entries(settings).map(([name, value]) => `${name} = ${value}`),
  ];
  writeFileSync(join(folder, "pgbouncer.ini"), `${config.join("\n")}\n`);
  writeFileSync(join(folder, "users.txt"), '"mortise" ""\n');
  // It refuses to run as root, and reads its files again as the other user.
  const user = process.getuid() === 0 ? ["--user", "postgres"] : [];
  chmodSync(folder, 0o755);
  // Newer versions take SIGTERM to mean "wait for the clients", so those must be stopped first.
  await start(t, port, program, [...user, "pgbouncer.ini"], { cwd: folder });
  return { url: `postgres://mortise@127.0.0.1:${port}/postgres` };
}
