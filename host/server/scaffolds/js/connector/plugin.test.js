import assert from "node:assert/strict";
import test from "node:test";

import { connector } from "./plugin.js";

test("an issue that is gone is left out", () => {
  const context = { config: '{"titles": ["Water", "Mend"]}', project: "garden" };
  const ids = (selection) => connector.read(context, { selection }).items.map((item) => item.val.id);
  assert.deepEqual(ids({ tag: "changed-since" }), ["garden-1", "garden-2"]);
  assert.deepEqual(ids({ tag: "issues", val: ["garden-2", "garden-3"] }), ["garden-2"]);
});
