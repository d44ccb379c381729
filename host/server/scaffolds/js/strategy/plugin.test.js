import assert from "node:assert/strict";
import test from "node:test";

import { strategy } from "./plugin.js";

test("only the phrase lets a guest in", () => {
  const config = JSON.stringify({ phrase: "open sesame" });
  const tryPhrase = (password) => {
    const fields = Object.entries({ username: "ada", password });
    return strategy.step({ config, input: { tag: "form", val: { fields } } }).outcome;
  };
  assert.equal(tryPhrase("open sesame").val.subject, "ada");
  assert.equal(tryPhrase("open barley").tag, "denied");
});
