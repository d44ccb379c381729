import assert from "node:assert/strict";
import test from "node:test";

import { instance } from "mortise-sdk/testing";

import plugin from "./plugin.js";

test("an issue that is gone is left out", async () => {
  const garden = instance(plugin, { titles: ["Water", "Mend"] }).project("garden");

  const all = await garden.read({ changedSince: {} });
  assert.equal(all.items.length, 2);

  const some = await garden.read({ issues: ["garden-2", "garden-3"] });
  assert.deepEqual(
    some.items.map(({ issue }) => issue?.id),
    ["garden-2"],
  );
});
