// A real Redis Cluster on loopback.

import { execFile } from "node:child_process";
import { promisify } from "node:util";

import { freePort, scratch, start, until } from "./process.mjs";

export const SECRET = "redis-password";
const SLOTS = 16384;

async function startNode(t) {
  const [port, bus] = [await freePort(), await freePort()];
  const flags = [
    ["--bind", "127.0.0.1", "--port", port, "--save", "", "--requirepass", SECRET, "--masterauth", SECRET],
    ["--cluster-enabled", "yes", "--cluster-port", bus, "--repl-diskless-sync-delay", 0],
  ];
  const server = await start(t, port, "redis-server", flags.flat(), { cwd: scratch() });

  async function ask(...command) {
    const env = { ...process.env, REDISCLI_AUTH: SECRET };
    const { stdout } = await promisify(execFile)("redis-cli", ["-e", "-p", port, ...command], { env });
    return stdout.trim();
  }
  return { ...server, port, bus, ask, id: await ask("cluster", "myid") };
}

/** Three masters with a third of the slots each, and a fourth node that has none. */
export async function startCluster(t) {
  const nodes = [await startNode(t), await startNode(t), await startNode(t), await startNode(t)];
  const masters = nodes.slice(0, 3);
  const firstSlot = (index) => Math.floor((index * SLOTS) / masters.length);

  for (const [index, node] of nodes.entries()) await node.ask("cluster", "set-config-epoch", index + 1);
  for (const [index, master] of masters.entries()) {
    await master.ask("cluster", "addslotsrange", firstSlot(index), firstSlot(index + 1) - 1);
  }
  for (const node of nodes) {
    for (const other of nodes) await node.ask("cluster", "meet", "127.0.0.1", other.port, other.bus);
  }
  for (const node of nodes) {
    await until("the cluster to form", async () => {
      const known = await node.ask("cluster", "nodes");
      return nodes.every(({ id }) => known.includes(id)) && (await node.ask("cluster", "info")).includes("state:ok");
    });
  }

  const firstOwnerOf = (slot) => masters.findLast((_, index) => firstSlot(index) <= slot);
  return { masters, spare: nodes[3], firstOwnerOf };
}

/** Moves a slot with its keys, as `redis-cli --cluster reshard` does. */
export async function moveSlot(slot, from, to) {
  await to.ask("cluster", "setslot", slot, "importing", from.id);
  await from.ask("cluster", "setslot", slot, "migrating", to.id);
  const keys = (await from.ask("cluster", "getkeysinslot", slot, 100_000)).split("\n");
  await from.ask("migrate", "127.0.0.1", to.port, "", 0, 60_000, "auth", SECRET, "keys", ...keys);
  for (const node of [to, from]) await node.ask("cluster", "setslot", slot, "node", to.id);
}

/** Makes `replica` follow `master`, and waits for the first copy. */
export async function replicate(replica, master) {
  await replica.ask("cluster", "replicate", master.id);
  await until("the replica to catch up", async () => (await replica.ask("role")).split("\n").includes("connected"));
}
