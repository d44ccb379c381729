// Starts what Mortise is compared with, on the core that Mortise gets.

import { readFileSync } from "node:fs";
import { join } from "node:path";

import { built, cores, newFolder, startOn } from "../machine.mjs";

const PRODUCTION = { env: { NODE_ENV: "production" } };

function startNode(scope, file, ...args) {
  const argsFor = (address) => [join(import.meta.dirname, file), address, ...args];
  return startOn(cores.server, scope, process.execPath, argsFor, PRODUCTION);
}

/** It has so many live tokens and refresh chains, in the shape that a site has them. */
export async function oidcProvider(scope, { live = 0, chains = 0 } = {}) {
  const file = join(newFolder(), "tokens.json");
  const { url } = await startNode(scope, "oidc-provider.mjs", `${live}`, `${chains}`, file);
  return { url, bases: [""], ...JSON.parse(readFileSync(file, "utf8")) };
}

/** It accepts the live tokens of `site`. */
export async function nest(scope, site) {
  const { url } = await startNode(scope, "nest.mjs", site.url, await site.command("keys", "export"));
  return { url, live: site.live };
}

export const floor = (scope) => startOn(cores.server, scope, built("release/floor"), (address) => [address]);
