// Mortise beside itself with less data.

import { closing, log, medians, sized } from "../machine.mjs";
import { count, shareOf } from "../report.mjs";
import { LIVE_TOKENS, Site } from "../site.mjs";
import * as work from "../workloads.mjs";

const UNDER_LOAD = [
  ["ES256 grant", "req/s", (site) => work.grants(site, "ES256")],
  ["RS256 grant", "req/s", (site) => work.grants(site, "RS256")],
  ["introspection", "req/s", work.introspections],
  ["forward-auth", "req/s", work.checks],
  ["refresh", "req/s", work.refreshes],
  ["password sign-in", "req/s", work.signIns],
  ["p99 of forward-auth in a flood", "ms", work.checksInFlood],
];

/** `names` and `sites` each have a `small` and a `large` one. */
async function compare(names, sites, note) {
  const results = [];
  async function measure(label, unit, prepare) {
    log(` ${label}`);
    const { large, small } = await medians({ large: await prepare(sites.large), small: await prepare(sites.small) });
    const targets = [shareOf(unit === "ms" ? small / large : large / small, 0.8, `the speed with ${names.small}`)];
    results.push({ work: `${names.large}: ${label}`, unit, figure: large, peer: small, targets, note });
  }
  await closing(async (scope) => {
    for (const site of Object.values(sites)) await site.serve(scope);
    for (const kind of UNDER_LOAD) await measure(...kind);
  });
  await measure("start to first token", "ms", work.starts);
  return results;
}

export async function manyUsers() {
  const [small, large] = [sized(100_000), sized(1_000_000)];
  const sites = { small: await Site.imported(small), large: await Site.imported(large) };
  const name = (users) => `${count(users)} users and sessions`;
  const note =
    `With more users, the peer is Mortise with ${name(small)}. What grows: users with their identities and ` +
    "passwords, and sessions with their grants, refresh tokens and audit entries. What does not: the sessions in use, " +
    "which come from real sign-ins; the others are copies of them. Each database fits in the page cache.";
  return compare({ small: name(small), large: name(large) }, sites, note);
}

export async function manyTenants() {
  const [users, tenants] = [LIVE_TOKENS, sized(1000)];
  const sites = { small: await Site.populated(), large: await Site.populated({ tenants }) };
  const note =
    `With more tenants, the peer is Mortise with one. Each has its own keys and clients, and a share of the same ` +
    `${count(users)} users and sessions. Requests take turns among all tenants, but password sign-ins among a few.`;
  return compare({ small: "1 tenant", large: `${count(tenants)} tenants` }, sites, note);
}
