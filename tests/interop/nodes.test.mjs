// What nodes on one database know of each other.

import assert from "node:assert/strict";
import { copyFileSync, utimesSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";

import { serve } from "./support/mortise.mjs";
import { newMasterKey } from "./support/nodes.mjs";
import { postgres } from "./support/postgres.mjs";
import { root, until } from "./support/process.mjs";

test("the file that was changed last wins, and each node reports its plugins", async (t) => {
  const env = { MORTISE_DATABASE_URL: (await postgres(t)).url, MORTISE_MASTER_KEY: newMasterKey() };
  const declaring = (name) => `clients = [{ id = "web", name = "${name}" }]`;
  const first = await serve(t, declaring("First"), { env });
  const second = await serve(t, declaring("Second"), { env });
  const shows = (name) => until(name, async () => (await first.admin("GET", "/v1/admin/clients/web")).body.name === name);
  await shows("Second");

  writeFileSync(first.file, declaring("Stale"));
  utimesSync(first.file, 0, 1);
  await until("the stale file to be passed over", () => first.output().includes("changed later"));
  await shows("Second");
  writeFileSync(first.file, declaring("Latest"));
  await shows("Latest");

  const guest = join(root, "target/plugins/wasm32-wasip2/plugin/unruly.wasm");
  copyFileSync(guest, join(second.folder, "data/plugins/unruly.wasm"));
  const haveIt = async () => (await first.admin("GET", "/v1/admin/nodes")).body.items.map((node) => "unruly" in node.plugins);
  await until("the report", async () => (await haveIt()).includes(true));
  assert.deepEqual(await haveIt(), [false, true]);
  await second.stop();
  assert.deepEqual(await haveIt(), [false]);
});
