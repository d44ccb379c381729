import assert from "node:assert/strict";
import { readFileSync, readdirSync } from "node:fs";
import { join } from "node:path";
import test from "node:test";

import * as sdk from "mortise-sdk";

test("the types declare exactly what the SDK exports", () => {
  const folder = join(import.meta.dirname, "../types");
  const files = readdirSync(folder).filter((name) => name !== "testing.d.ts");
  const text = files.map((name) => readFileSync(join(folder, name), "utf8")).join("\n");
  const declared = Array.from(text.matchAll(/^export (?:const|function|class) (\w+)/gm), ([, name]) => name);
  assert.deepEqual(declared.sort(), Object.keys(sdk).sort());
});
