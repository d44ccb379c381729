// Where the time goes while a node works on PostgreSQL: to either one's processor, or to waiting for locks.

import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";

import { seconds, statusOf } from "./machine.mjs";

const TICKS_PER_SECOND = Number(execFileSync("getconf", ["CLK_TCK"], { encoding: "utf8" }));

/** It samples inside the server, since starting psql for each sample would take much of the core that is measured. */
const LOCK_WAITS = `
  CREATE FUNCTION lock_waits(samples int) RETURNS float LANGUAGE plpgsql AS $$
  DECLARE waiting int := 0; connections int := 0;
  BEGIN
    FOR sample IN 1..samples LOOP
      PERFORM pg_sleep(0.1), pg_stat_clear_snapshot();
      SELECT waiting + count(*) FILTER (WHERE wait_event_type = 'Lock'), connections + count(*)
        INTO waiting, connections
        FROM pg_stat_activity WHERE backend_type = 'client backend' AND pid <> pg_backend_pid();
    END LOOP;
    RETURN waiting::float / connections;
  END $$`;

/** The processor time that a process has used, with that of its children that have ended. */
function cpuSeconds(pid) {
  const fields = readFileSync(`/proc/${pid}/stat`, "utf8").split(") ").at(-1).split(" ");
  // utime, stime, cutime and cstime in proc(5).
  return fields.slice(11, 15).reduce((sum, ticks) => sum + Number(ticks), 0) / TICKS_PER_SECOND;
}

/** The same with its children that are running. */
function cpuSecondsOfFamily(pid) {
  const children = readFileSync(`/proc/${pid}/task/${pid}/children`, "utf8").match(/\d+/g) ?? [];
  try {
    return [pid, ...children].reduce((sum, member) => sum + cpuSeconds(member), 0);
  } catch (error) {
    // A child has ended meanwhile.
    if (error.code === "ENOENT" || error.code === "ESRCH") return cpuSecondsOfFamily(pid);
    throw error;
  }
}

/** Runs `trial` once. Returns the share of a core that `node` and PostgreSQL used, and of connections that waited. */
export async function usageDuring(trial, node, database) {
  await database.sql(LOCK_WAITS);
  const checkpointer = await database.sql("SELECT pid FROM pg_stat_activity WHERE backend_type = 'checkpointer'");
  const postmaster = statusOf(checkpointer, "PPid");
  const read = () => ({
    seconds: performance.now() / 1000,
    node: cpuSeconds(node.pid),
    postgres: cpuSecondsOfFamily(postmaster),
  });

  const before = read();
  const [waiting] = await Promise.all([database.sql(`SELECT lock_waits(${seconds * 10 - 2})`), trial()]);
  const after = read();
  const shareOfCore = (name) => (after[name] - before[name]) / (after.seconds - before.seconds);
  return { node: shareOfCore("node"), postgres: shareOfCore("postgres"), waiting: Number(waiting) };
}
