// A look at a server's SQLite file from outside.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { join } from "node:path";

const CHECK = `
import sqlite3, sys
database = sqlite3.connect(f"file:{sys.argv[1]}?mode=ro", uri=True)
for pragma in "integrity_check", "foreign_key_check":
    for row in database.execute(f"PRAGMA {pragma}"):
        print(*row)
`;

export const databaseOf = (node) => join(node.folder, "data/mortise.db");

export function assertIntact(node) {
  assert.equal(execFileSync("python3", ["-c", CHECK, databaseOf(node)], { encoding: "utf8" }), "ok\n");
}
