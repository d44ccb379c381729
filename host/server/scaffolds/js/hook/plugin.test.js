import assert from "node:assert/strict";
import test from "node:test";

import { hook } from "./plugin.js";

test("only banned users are denied", () => {
  const verdict = (username) => hook.run({ config: '{"banned": ["mallory"]}', profile: { username } }).tag;
  assert.deepEqual([verdict("ada"), verdict("mallory")], ["allow", "deny"]);
});
