import assert from "node:assert/strict";
import test from "node:test";

import { TextDecoder as OwnDecoder } from "../src/runtime/text.js";

test("any three bytes at the edges of UTF-8 decode as they do in Node.js", () => {
  const edges = [0x41, 0x80, 0x8f, 0x90, 0x9f, 0xa0, 0xbb, 0xbf, 0xc0, 0xc2, 0xe0, 0xed, 0xef, 0xf0, 0xf4, 0xff];
  for (const bytes of edges.flatMap((a) => edges.flatMap((b) => edges.map((c) => Uint8Array.of(a, b, c, 0x80))))) {
    assert.equal(new OwnDecoder().decode(bytes), new TextDecoder().decode(bytes), String(bytes));
  }
});
