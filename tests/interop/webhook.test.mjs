// The listener `webhook`, against the Standard Webhooks scheme's own library.

import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import test from "node:test";

import { Webhook } from "standardwebhooks";

import { serve } from "./support/mortise.mjs";
import { createUser } from "./support/people.mjs";
import { until } from "./support/process.mjs";
import { json, site } from "./support/site.mjs";

const newSecret = () => `whsec_${randomBytes(32).toString("base64")}`;

test("a receiver verifies that kim has become an admin, also when it is told again", async (t) => {
  const secret = newSecret();
  const statuses = [500];
  const receiver = await site(t, { "POST /events": () => json({}, statuses.shift() ?? 200) });
  const mortise = await serve(
    t,
    `[[listeners]]
    id = "audit"
    plugin = "webhook"
    events = ["role.gained"]
    config = { url = "${receiver.url}/events", secret = "${secret}" }`,
  );

  const kim = await createUser(mortise, "kim", { roles: ["admin"] });
  await until("a second delivery", () => receiver.seen("POST /events").length >= 2);

  const [failed, { body, headers }] = receiver.seen("POST /events");
  assert.equal(headers["webhook-id"], failed.headers["webhook-id"]);
  assert.doesNotThrow(() => new Webhook(secret).verify(body, headers));
  assert.throws(() => new Webhook(newSecret()).verify(body, headers), /signature/i);
  assert.throws(() => new Webhook(secret).verify(body.replace("kim", "sam"), headers), /signature/i);

  const { type, timestamp, data } = JSON.parse(body);
  assert.equal(type, "role.gained");
  assert.equal(new Date(timestamp).toISOString(), timestamp);
  assert.deepEqual([data.user_id, data.user.username, data.role], [kim.id, "kim", "admin"]);
});
