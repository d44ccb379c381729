import assert from "node:assert/strict";
import test from "node:test";

import { instance } from "mortise-sdk/testing";

import plugin from "./plugin.js";

test("an event is written to the log", async () => {
  const diary = instance(plugin);
  await diary.deliver("user.created", { user_id: "ada" });
  assert.deepEqual(diary.logLines, [{ level: "info", message: "heard of user.created about ada" }]);
});
