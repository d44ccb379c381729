// A listener's events across `kill -9` and two nodes on one PostgreSQL.

import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import { json as readJson } from "node:stream/consumers";
import { test } from "node:test";

import { expect, LEDGER_CONFIG, operatorToken } from "./support/ledger.mjs";
import { newMasterKey, prepareNode } from "./support/nodes.mjs";
import { postgres } from "./support/postgres.mjs";
import { freePort, until } from "./support/process.mjs";

test("another node takes over from one that is killed during a delivery, and keeps the order", async (t) => {
  /** @type {{ id: unknown, role: string }[]} */
  const received = [];
  const receiver = createServer(async (request, response) => {
    const { data } = /** @type {{ data: { role: string } }} */ (await readJson(request));
    received.push({ id: request.headers["webhook-id"], role: data.role });
    // The second request gets no answer, so its node is killed in the middle of it.
    if (received.length !== 2) response.writeHead(204).end();
  });
  const port = await freePort();
  await once(receiver.listen(port, "127.0.0.1"), "listening");
  t.after(() => receiver.close().closeAllConnections());

  const config = `
throttle.enabled = false
${LEDGER_CONFIG}
[[listeners]]
id = "crm"
plugin = "webhook"
events = ["role.created"]
config = { url = "http://127.0.0.1:${port}/events", secret = "whsec_${randomBytes(32).toString("base64")}" }`;
  const database = await postgres(t);
  const env = {
    MORTISE_DATABASE_URL: database.url,
    MORTISE_MASTER_KEY: newMasterKey(),
    MORTISE_ISSUER: `http://127.0.0.1:${await freePort()}`,
  };
  const first = await prepareNode(t, config, { env });
  const second = await prepareNode(t, config, { env });
  await first.start();
  const token = await operatorToken(first.call);
  const createRole = async (node, id) =>
    expect(await node.call("POST", "/v1/admin/roles", { token, json: { id } }), 201);

  for (const id of ["a", "b", "c"]) await createRole(first, id);
  await until("the delivery that hangs", () => received.length === 2);
  await first.kill();
  await second.start();
  await first.start();

  const later = Array.from({ length: 20 }, (_, index) => `later-${index}`);
  for (const [index, id] of later.entries()) await createRole(index % 2 ? first : second, id);
  await until("the last event", () => received.at(-1)?.role === later.at(-1));

  assert.deepEqual(
    received.map(({ role }) => role),
    ["a", "b", "b", "c", ...later],
  );
  assert.equal(received[1].id, received[2].id);
});
