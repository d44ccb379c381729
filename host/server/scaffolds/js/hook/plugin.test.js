import assert from "node:assert/strict";
import test from "node:test";

import { instance } from "mortise-sdk/testing";

import plugin from "./plugin.js";

test("only banned users are denied", async () => {
  const bans = instance(plugin, { banned: ["mallory"] });
  assert((await bans.beforeSignIn({ profile: { username: "ada" } })).allow);
  assert((await bans.beforeSignIn({ profile: { username: "Mallory" } })).deny);
});
