// Mortise under load, beside its peers and the floor.

import assert from "node:assert/strict";

import { CONNECTIONS, cycling } from "../load.mjs";
import { medians, millisOf } from "../machine.mjs";
import * as peers from "../peers/index.mjs";
import { bounded, count, shareOf, timesPeer } from "../report.mjs";
import { CHAINS, LIVE_TOKENS, PASSWORD, Site, usernameOf, usualSite } from "../site.mjs";
import * as work from "../workloads.mjs";

const SETUP =
  `Mortise runs on SQLite with its defaults, but for one raised rate limit and access tokens that last 6 hours. ` +
  `wrk keeps ${CONNECTIONS} connections, or ${work.SIGN_IN_CONNECTIONS} for password sign-ins, and checks every reply.`;
const LIVE =
  "Each live token is another user's, with a session. Mortise's are RS256 JWTs, which the NestJS guard verifies " +
  "against a PEM, with no check for revocation. oidc-provider introspects only opaque tokens, so it has those.";

async function served(scope, site = usualSite()) {
  await (await site).serve(scope);
  return site;
}

async function compare(label, trials, targetsOf, ...notes) {
  const { mortise, peer, floor } = await medians(trials);
  const targets = targetsOf({ toPeer: mortise / peer, toFloor: mortise / floor });
  return [{ work: label, unit: "req/s", figure: mortise, peer, floor, targets, note: [SETUP, ...notes] }];
}

async function signatures(scope, algorithm) {
  const { url } = await peers.floor(scope);
  return cycling(url, [work.grantRequest(`/${algorithm}`, algorithm)], work.HAS_TOKEN);
}

export const grant = (algorithm, wanted) => async (scope) => {
  const trials = {
    mortise: await work.grants(await served(scope, Site.empty()), algorithm),
    peer: await work.grants(await peers.oidcProvider(scope), algorithm),
    floor: await signatures(scope, algorithm),
  };
  return compare(`Client-credentials grant, ${algorithm}`, trials, ({ toPeer, toFloor }) => [
    timesPeer(toPeer, wanted.overPeer, "oidc-provider"),
    shareOf(toFloor, wanted.ofFloor, "the floor"),
  ]);
};

export async function introspection(scope) {
  const trials = {
    mortise: work.introspections(await served(scope)),
    peer: work.introspections(await peers.oidcProvider(scope, { live: LIVE_TOKENS })),
  };
  const targets = ({ toPeer }) => [timesPeer(toPeer, 6, "oidc-provider")];
  return compare(`Introspection, over ${count(LIVE_TOKENS)} live tokens`, trials, targets, LIVE);
}

export async function forwardAuth(scope) {
  const site = await served(scope);
  const trials = { mortise: work.checks(site), peer: work.checks(await peers.nest(scope, site)) };
  const targets = ({ toPeer }) => [timesPeer(toPeer, 20, "the NestJS guard")];
  return compare(`Forward-auth, over ${count(LIVE_TOKENS)} live tokens`, trials, targets, LIVE);
}

export async function refresh(scope) {
  const trials = {
    mortise: await work.refreshes(await served(scope)),
    peer: await work.refreshes(await peers.oidcProvider(scope, { chains: CHAINS })),
  };
  const targets = ({ toPeer }) => [timesPeer(toPeer, 2, "oidc-provider in memory")];
  const note = `Refreshes take turns among up to ${count(CHAINS)} further sessions.`;
  return compare("Refresh with rotation, ES256, on disk before the reply", trials, targets, note);
}

export async function password(scope) {
  const hashing = { path: "/argon2id", type: "text/plain", body: PASSWORD };
  const hasHash = ["body", `^${"[%w_-]".repeat(43)}$`];
  const trials = {
    mortise: await work.signIns(await served(scope)),
    floor: cycling((await peers.floor(scope)).url, [hashing], hasHash, { connections: work.SIGN_IN_CONNECTIONS }),
  };
  const targets = ({ toFloor }) => [shareOf(toFloor, 0.9, "bare Argon2id")];
  return compare("Password sign-in through the plugin", trials, targets);
}

export async function unknownUser(scope) {
  const site = await served(scope, Site.empty());
  // Four guesses at each stay below the lockout, and all together below the limit on an address.
  const [admin, names] = [await site.admin(), Array.from({ length: 12 }, (_, index) => usernameOf(index))];
  for (const username of names) await admin("/users", { username, password: PASSWORD });
  async function guess(username) {
    const body = JSON.stringify({ username, password: "a wrong one" });
    const request = { method: "POST", headers: { "content-type": "application/json" }, body };
    assert.equal((await (await fetch(`${site.url}/v1/auth/login`, request)).json()).code, "wrong_credentials");
  }
  // Guess by guess in turn, since the machine's speed changes by more than the difference that is looked for.
  const samples = [[], []];
  for (const name of Array(4).fill(names).flat()) {
    for (const [kind, username] of [name, `no-${name}`].entries()) samples[kind].push(await millisOf(() => guess(username)));
  }
  const [known, unknown] = samples.map((all) => all.toSorted((a, b) => a - b)[all.length / 2]);
  const targets = [shareOf(Math.min(unknown / known, known / unknown), 0.9, "the slower one's time")];
  return [{ work: "Refusing an unknown user, beside a wrong password", unit: "ms", figure: unknown, peer: known, targets }];
}

export async function flood(scope) {
  const { p99 } = await medians({ p99: await work.checksInFlood(await served(scope)) });
  const note = `In the flood, ${work.FLOOD.signIns} connections sign in and ${work.FLOOD.checks} check, without pause.`;
  return [bounded("p99 of forward-auth during a flood of password sign-ins", p99, 10, "ms", note)];
}
