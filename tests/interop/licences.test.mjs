// Every crate in Cargo.lock can be shipped in an Apache-2.0 binary, on the terms that NOTICE gives.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import test from "node:test";

import { root } from "./support/process.mjs";

const PERMISSIVE = [
  ...["0BSD", "Apache-2.0", "Apache-2.0 WITH LLVM-exception", "BSD-2-Clause", "BSD-3-Clause", "BSL-1.0"],
  ...["CDLA-Permissive-2.0", "ISC", "MIT", "Unicode-3.0", "Zlib"],
];

/** Evaluates an SPDX expression from the inside out. Older crates write `/` for OR. */
function isPermissive(expression) {
  const simpler = expression.replace(/\(([^()]*)\)/, (_, inner) => (isPermissive(inner) ? "MIT" : "other"));
  if (simpler !== expression) return isPermissive(simpler);
  return expression.split(/ OR | ?\/ ?/).some((choice) => choice.split(" AND ").every((id) => PERMISSIVE.includes(id)));
}

test("each dependency is permissive, or is under the MPL and named in NOTICE", () => {
  const metadata = execFileSync("cargo", ["metadata", "--locked", "--format-version=1"], { cwd: root, maxBuffer: 1e8 });
  const crates = JSON.parse(metadata).packages.filter(({ source }) => source);
  const noticed = readFileSync(join(root, "NOTICE"), "utf8").split(/[\s,]+/);
  const isAllowed = ({ name, license }) =>
    isPermissive(license ?? "") || (license === "MPL-2.0" && noticed.includes(name));
  assert.ok(crates.length);
  assert.deepEqual(
    crates.filter((crate) => !isAllowed(crate)).map(({ name, license }) => `${name}: ${license}`),
    [],
  );
});
