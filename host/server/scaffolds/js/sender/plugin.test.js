import assert from "node:assert/strict";
import test from "node:test";

import { instance } from "mortise-sdk/testing";

import plugin from "./plugin.js";

test("a message is posted, and an outage is an error", async () => {
  const url = "https://courier.example/messages";
  const courier = instance(plugin, { url });
  const message = { to: "ada@example.org", subject: "Hello", text: "Welcome." };

  courier.on("POST", url, { status: 202 });
  await courier.send(message);
  assert.deepEqual(JSON.parse(courier.requests[0].body), message);

  courier.on("POST", url, { status: 503 });
  await assert.rejects(courier.send(message), { name: "Unavailable" });
});
