#!/usr/bin/env node
// `mortise-build FILE` builds the project in the current folder into that file. `mortise plugin build` runs it.

import { writeFileSync } from "node:fs";

import { BuildError } from "./bundle.js";
import { buildComponent } from "./component.js";

try {
  writeFileSync(process.argv[2] ?? "plugin.wasm", await buildComponent(process.cwd()));
} catch (error) {
  if (!(error instanceof BuildError)) throw error;
  console.error(error.message);
  process.exitCode = 1;
}
