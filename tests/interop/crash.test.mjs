// `kill -9` in the middle of writes. ROUNDS sets how often.

import assert from "node:assert/strict";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";

import { figures, Ledger, LEDGER_CONFIG } from "./support/ledger.mjs";
import { newMasterKey, prepareNode, whileRepeating } from "./support/nodes.mjs";
import { postgres } from "./support/postgres.mjs";
import { until } from "./support/process.mjs";
import { assertIntact } from "./support/sqlite.mjs";

const ROUNDS = Number(process.env.ROUNDS ?? 3);
const WRITERS = 4;
const CONFIG = `throttle.enabled = false\n${LEDGER_CONFIG}`;
assert.ok(Number.isInteger(ROUNDS) && ROUNDS > 0, "ROUNDS must be a positive whole number");

async function survivesKills(t, node) {
  await node.start();
  let isKilled = false;
  const ledger = await Ledger.open(node.call, ({ request, status }) => {
    assert.ok(isKilled && status === 0, `${request} gave ${status} with nothing wrong`);
  });
  const writers = Array(WRITERS).fill(() => ledger.live());

  for (let round = 0; round < ROUNDS; round++) {
    const before = ledger.counts.revocations;
    await whileRepeating(writers, 1, async () => {
      await until("some revocations", () => ledger.counts.revocations >= before + WRITERS);
      // A different moment in each round.
      await sleep((round * 37) % 200);
      isKilled = true;
      await node.kill();
    });
    await node.start();
    isKilled = false;
    await ledger.audit();
  }
  await ledger.auditAll();
  assert.ok(ledger.counts.unanswered > 0, "no kill met a request");
  t.diagnostic(`${ROUNDS} rounds: ${figures(ledger.counts)}`);
}

test("on SQLite, nothing acknowledged is lost and nothing revoked returns", async (t) => {
  const node = await prepareNode(t, CONFIG);
  await survivesKills(t, node);
  assertIntact(node);
});

test("on PostgreSQL, nothing acknowledged is lost and nothing revoked returns", async (t) => {
  const env = { MORTISE_DATABASE_URL: (await postgres(t)).url, MORTISE_MASTER_KEY: newMasterKey() };
  const node = await prepareNode(t, CONFIG, { env });
  await survivesKills(t, node);
  await node.stop();
});
