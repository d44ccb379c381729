import assert from "node:assert/strict";
import test from "node:test";

import { instance } from "mortise-sdk/testing";

import plugin from "./plugin.js";

test("only the phrase lets a guest in", async () => {
  const guests = instance(plugin, { phrase: "open sesame" });

  const right = await guests.signIn().submit({ username: "ada", password: "open sesame" });
  assert.equal(right.authenticated?.subject, "ada");

  const wrong = await guests.signIn().submit({ username: "ada", password: "open barley" });
  assert.equal(wrong.denied?.reason, "wrong-credentials");
  assert.equal(wrong.wrongGuess, "ada");
});
