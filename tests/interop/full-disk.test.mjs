// No room to write. A limit on the size of the server's files stands in for the full disk, since it needs no privilege.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { statSync } from "node:fs";
import { test } from "node:test";

import { Ledger, LEDGER_CONFIG } from "./support/ledger.mjs";
import { expect, expectUnavailable, figures, isActive, operatorToken } from "./support/ledger.mjs";
import { prepareNode, whileRepeating } from "./support/nodes.mjs";
import { until } from "./support/process.mjs";
import { assertIntact, databaseOf } from "./support/sqlite.mjs";

const MIB = 1 << 20;
/** SQLite copies its log into the database whenever the log has about this size. */
const CHECKPOINT_AT = 16 * MIB;
const REFUSALS = 20;

async function setUp(t) {
  // A write past the limit then fails, as on a full disk, instead of ending the process.
  const launcher = ["env", "--ignore-signal=XFSZ"];
  const node = await prepareNode(t, `throttle.enabled = false\n${LEDGER_CONFIG}`, { launcher });
  await node.start();
  const token = await operatorToken(node.call);
  let refusals = 0;
  function noteRefusal(reply) {
    expectUnavailable(reply);
    refusals++;
  }
  const ledger = await Ledger.open(node.call, noteRefusal);
  const limitFiles = (bytes) => execFileSync("prlimit", [`--pid=${node.pid()}`, `--fsize=${bytes}:`]);

  const [bulkyUsers, attributes] = [[], { notes: "x".repeat(15_000) }];
  let made = 0;
  async function addBulkyUser() {
    const json = { username: `bulky-${made++}`, attributes };
    const reply = await node.call("POST", "/v1/admin/users", { token, json });
    if (reply.status === 201) bulkyUsers.push(reply.body.id);
    else noteRefusal(reply);
  }

  /** Writes until files of `bytes` are full. Tokens can then still be checked. */
  async function fillUpTo(bytes) {
    limitFiles(bytes);
    const writers = [addBulkyUser, () => ledger.live(), () => ledger.live()];
    await whileRepeating(writers, 1, () => until("writes to fail", () => refusals >= REFUSALS, 180));
    assert.match(node.output(), /storage failed.*disk/);
    assert.equal(await isActive(node.call, token), true);
    assert.equal(await isActive(node.call, ledger.revoked.at(-1).accessToken), false);
  }

  async function assertRecovered() {
    const before = refusals;
    await ledger.live();
    await addBulkyUser();
    assert.equal(refusals, before, "writes still fail");
    await ledger.auditAll();
    for (const id of bulkyUsers) {
      assert.deepEqual(expect(await node.call("GET", `/v1/admin/users/${id}`, { token }), 200).attributes, attributes);
    }
    await node.stop();
    assertIntact(node);
    t.diagnostic(figures({ ...ledger.counts, "bulky users": bulkyUsers.length }));
  }

  while (!ledger.revoked.length) await ledger.live();
  return { node, addBulkyUser, limitFiles, fillUpTo, assertRecovered };
}

test("with no room for the log, writes get 503, and work again once there is room", async (t) => {
  const { node, limitFiles, fillUpTo, assertRecovered } = await setUp(t);
  await fillUpTo(statSync(`${databaseOf(node)}-wal`).size + MIB);
  limitFiles("unlimited");
  await assertRecovered();
});

test("a server that is killed with half a checkpoint written starts again with everything", async (t) => {
  const { node, addBulkyUser, fillUpTo, assertRecovered } = await setUp(t);
  const size = () => statSync(databaseOf(node)).size;
  while (size() < CHECKPOINT_AT + MIB / 2) await addBulkyUser();
  // The log still has room to reach its next checkpoint, for which the database has too little.
  const limit = size() + 16 * 4096;
  await fillUpTo(limit);
  assert.equal(size(), limit, "no checkpoint met the limit");
  await node.kill();
  await node.start();
  await assertRecovered();
});
