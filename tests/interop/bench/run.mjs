// node tests/interop/bench/run.mjs [ROW...]
//
// Prints a Markdown table, and its progress on standard error. With no name it runs all but the slow rows, and with
// `all` those too. A missed target is a result; only a row that cannot be measured makes it fail.
//
// TEST_BINARY      the server; by default target/release/mortise
// BENCH_SECONDS    of each run; by default 3
// BENCH_SIZE       a factor on every count of users, sessions and tenants; by default 1

import { parseArgs } from "node:util";

import { closing, describeMachine, log, pinHarness } from "./machine.mjs";
import { render } from "./report.mjs";
import { memory, start } from "./rows/footprint.mjs";
import { importUsers } from "./rows/import.mjs";
import { manyNodes } from "./rows/nodes.mjs";
import { manyOrganizations } from "./rows/organizations.mjs";
import { hookedGrant, idlePlugins, pluginCall, pluginDev, pluginDrop } from "./rows/plugins.mjs";
import { pythonPlugin } from "./rows/python.mjs";
import { assertions } from "./rows/saml.mjs";
import { manyTenants, manyUsers } from "./rows/scale.mjs";
import { flood, forwardAuth, grant, introspection, password, refresh, unknownUser } from "./rows/speed.mjs";
import { syncIssues } from "./rows/sync.mjs";
import { typescriptPlugin } from "./rows/typescript.mjs";

const QUICK = {
  es256: grant("ES256", { overPeer: 5, ofFloor: 0.65 }),
  rs256: grant("RS256", { overPeer: 2, ofFloor: 0.9 }),
  introspection,
  "forward-auth": forwardAuth,
  refresh,
  saml: assertions,
  password,
  unknown: unknownUser,
  plugin: pluginCall,
  hook: hookedGrant,
  flood,
  memory,
  start,
};
const ROWS = {
  ...QUICK,
  scale: manyUsers,
  tenants: manyTenants,
  organizations: manyOrganizations,
  nodes: manyNodes,
  import: importUsers,
  sync: syncIssues,
  typescript: typescriptPlugin,
  python: pythonPlugin,
  drop: pluginDrop,
  dev: pluginDev,
  idle: idlePlugins,
};

function chosenRows() {
  const { positionals } = parseArgs({ allowPositionals: true, strict: false });
  const names = positionals.flatMap((name) => (name === "all" ? Object.keys(ROWS) : name));
  if (positionals.length < process.argv.length - 2 || !names.every((name) => Object.hasOwn(ROWS, name))) {
    log(`usage: run.mjs [ROW...]\nrows: ${Object.keys(ROWS).join(" ")} all`);
    process.exit(2);
  }
  return names.length > 0 ? new Set(names) : Object.keys(QUICK);
}

const [names, results] = [chosenRows(), []];
const machine = describeMachine();
pinHarness();
for (const name of names) {
  log(`\n${name}`);
  try {
    results.push(...(await closing(ROWS[name])));
  } catch (error) {
    log(error);
    results.push({ work: name, failed: true });
    process.exitCode = 1;
  }
}
console.log(`\n${render(results)}\n\n${machine}`);
