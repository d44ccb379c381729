// Mortise on PostgreSQL: whether more nodes do more work, and what limits a single one.

import assert from "node:assert/strict";

import { FormBrowser } from "../../support/form-browser.mjs";
import { newMasterKey } from "../../support/nodes.mjs";
import { postgres } from "../../support/postgres.mjs";
import { relay } from "../../support/relay.mjs";
import { FORM, SECRET, basic, times } from "../clients.mjs";
import { CONNECTIONS, cycling, signingOn } from "../load.mjs";
import { closing, log, medians, seconds, sized } from "../machine.mjs";
import { count, timesPeer } from "../report.mjs";
import { CHEAP_HASHING, PASSWORD, Site, usernameOf } from "../site.mjs";
import { usageDuring } from "../usage.mjs";
import { HAS_TOKEN } from "../workloads.mjs";

const NODES = 3;
const ROUND_TRIP_MILLIS = 20;
/** So many that no two requests in progress are for one user. */
const USERS_PER_NODE = Math.max(sized(300), 2 * CONNECTIONS);
const CALLBACK = "https://app.example.org/callback";
const APP = {
  id: "portal",
  secret: SECRET,
  redirect_uris: [CALLBACK],
  access_token_alg: "ES256",
  id_token_alg: "ES256",
};

function signIns(site, firstUser) {
  const request = (_, offset) => ({
    path: "/oauth/token",
    authorization: basic("ES256"),
    type: FORM,
    body: new URLSearchParams({
      grant_type: "password",
      username: usernameOf(firstUser + offset),
      password: PASSWORD,
      scope: "read",
    }),
  });
  // A sign-in takes a good part of a second here, and a run loses those that it cuts off.
  return cycling(site.url, Array.from({ length: USERS_PER_NODE }, request), HAS_TOKEN, { duration: 2 * seconds });
}

async function signInsAtDistance(scope, env) {
  const network = await relay(scope, env.MORTISE_DATABASE_URL);
  const trials = [];
  while (trials.length < NODES) {
    const site = await Site.empty({ ...env, MORTISE_DATABASE_URL: network.url });
    await site.serve(scope);
    trials.push(signIns(site, trials.length * USERS_PER_NODE));
  }
  network.roundTrip = ROUND_TRIP_MILLIS;

  const together = async () => (await Promise.all(trials.map((trial) => trial()))).reduce((sum, rate) => sum + rate);
  const { one, three } = await medians({ one: () => trials[0](), three: together });
  const note =
    `With three nodes, the peer is one of them by itself. All share the server's core, and a relay on the other core ` +
    `puts PostgreSQL ${ROUND_TRIP_MILLIS} ms away. wrk keeps ${CONNECTIONS} connections to each node, and signs in ` +
    `${count(USERS_PER_NODE)} users there in turn, with the cheapest hash.`;
  return {
    work: `Password sign-ins on three nodes, ${ROUND_TRIP_MILLIS} ms from PostgreSQL`,
    unit: "req/s",
    figure: three,
    peer: one,
    targets: [timesPeer(three / one, 2.5, "one node")],
    note,
  };
}

async function singleSignOns(site, node, database) {
  const query = { client_id: APP.id, response_type: "code", scope: "openid", redirect_uri: CALLBACK };
  const authorizePath = `/oauth/authorize?${new URLSearchParams(query)}`;
  const cookies = [];
  await times(USERS_PER_NODE, async (user) => {
    const browser = new FormBrowser();
    const open = browser.open.bind(browser);
    browser.open = (url, options) => open(url, { ...options, stopAt: CALLBACK });
    const page = await browser.open(site.url + authorizePath);
    const { next, text } = await page.press("Sign in", { username: usernameOf(user), password: PASSWORD });
    assert(next?.searchParams.has("code"), text);
    cookies.push(browser.cookies(site.url));
  });

  const trial = signingOn(site.url, cookies, { client: APP.id, authorizePath, redirectUri: CALLBACK });
  const { signOns } = await medians({ signOns: trial });
  const usage = await usageDuring(trial, node, database);
  const note =
    "A single sign-on is a request to `/oauth/authorize` with a session's cookie, and the redemption of its code for " +
    "ES256 tokens. PostgreSQL shares the load's core. The shares are from one further run.";
  const work = "Single sign-ons on one node, with PostgreSQL on loopback";
  const share = (what, figure) => ({ work: `Meanwhile, ${what}`, unit: "%", figure: 100 * figure, targets: [] });
  return [
    { work, unit: "a second", figure: signOns, targets: [], note },
    share("the node's use of its core", usage.node),
    share("PostgreSQL's use of its core", usage.postgres),
    share("connections that wait for a lock", usage.waiting),
  ];
}

export async function manyNodes(scope) {
  const database = await postgres(scope);
  const env = { ...CHEAP_HASHING, MORTISE_DATABASE_URL: database.url, MORTISE_MASTER_KEY: newMasterKey() };
  const site = await Site.empty(env);
  const onLoopback = await closing(async (scope) => {
    const node = await site.serve(scope);
    log(`  preparing users: ${count(NODES * USERS_PER_NODE)}`);
    await site.addClientsAndUsers(NODES * USERS_PER_NODE);
    const admin = await site.admin();
    await admin("/clients", APP);
    return singleSignOns(site, node, database);
  });
  return [await signInsAtDistance(scope, { ...env, MORTISE_ISSUER: site.url }), ...onLoopback];
}
