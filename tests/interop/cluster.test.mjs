// Three nodes on one PostgreSQL and one Redis, behind nginx with no sticky routing.

import assert from "node:assert/strict";
import { once } from "node:events";
import { request } from "node:http";
import { json as readJson } from "node:stream/consumers";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";

import { decodeProtectedHeader } from "jose";

import { NO_ANSWER, prepareCluster } from "./support/cluster.mjs";
import { FormBrowser } from "./support/form-browser.mjs";
import { CALLBACK, Ledger, LEDGER_CONFIG, PASSWORD, WEB } from "./support/ledger.mjs";
import { expect, expectUnavailable, figures, grant, introspect, isActive, operatorToken } from "./support/ledger.mjs";
import { mailpit } from "./support/mailpit.mjs";
import { newMasterKey, prepareNode, whileRepeating } from "./support/nodes.mjs";
import { until } from "./support/process.mjs";

/** A node believes its cache for no longer than this after it last asked the database, however slow it is. */
const TRUST_MILLIS = 1000;

const config = (smtpUrl) => `
mail = { smtp_url = "${smtpUrl}", from = "id@example.org" }
users = [{ username = "ada", password = "${PASSWORD}" }]
# Every request still asks Redis, but the test's one address is never refused.
throttle.rules = [
  { name = "register", limit = 1000000, window = "1s" },
  { name = "refresh", limit = 1000000, window = "1s" },
]
${LEDGER_CONFIG}`;

const signIn = async (call) =>
  expect(await grant(call, "password", { username: "ada", password: PASSWORD, scope: "login" }), 200);
const revoke = async (call, token) => expect(await call("POST", "/oauth/revoke", { form: { ...WEB, token } }), 200);

test("three nodes", async (t) => {
  const mail = await mailpit(t);
  const cluster = await prepareCluster(t, config(mail.url));
  const { nodes, database, redis } = cluster;
  const [first, second, third] = nodes;
  const onEvery = (probe) => Promise.all(nodes.map(probe));
  await onEvery((node) => node.start());
  const token = await operatorToken(cluster.call);
  const admin = (node, method, path, json) => node.call(method, `/v1/admin${path}`, { token, json });

  /** Makes a change that no node shows yet, waits until all do, and reports how long that took. */
  async function spreads(t, what, change, shows) {
    assert.deepEqual(await onEvery(shows), [false, false, false], `${what} shows too early`);
    await change();
    const began = performance.now();
    await onEvery((node) => until(`${what} to reach ${node.origin}`, () => shows(node)));
    t.diagnostic(`${what} reached every node in ${Math.round(performance.now() - began)} ms`);
  }
  const refuses = (accessToken) => async (node) => !(await isActive(node.call, accessToken));
  const keysOf = async (node) => expect(await node.call("GET", "/.well-known/jwks.json"), 200).keys.map((k) => k.kid);

  await t.test("started together on an empty database, they make one set of keys and one seeded user", async () => {
    const keys = await onEvery(keysOf);
    assert.equal(keys[0].length, 3);
    assert.deepEqual(keys, [keys[0], keys[0], keys[0]]);
    assert.equal(expect(await admin(first, "GET", "/users"), 200).items.length, 1);
  });

  await t.test("a node with the wrong master key refuses to start, and says why", async (t) => {
    const env = { ...cluster.env, MORTISE_MASTER_KEY: newMasterKey() };
    const stranger = await prepareNode(t, config(mail.url), { env });
    await assert.rejects(stranger.start(), /encrypted under the master key \S+ but this server was given/);
  });

  await t.test("a sign-in begun on one node finishes on another, and its code works once in all", async () => {
    const before = cluster.routed().length;
    const query = new URLSearchParams({ client_id: "web", response_type: "code", scope: "openid", state: "s" });
    const browser = new FormBrowser();
    const open = browser.open.bind(browser);
    browser.open = (url, options) => open(url, { ...options, stopAt: CALLBACK });
    const page = await browser.open(`${cluster.issuer}/oauth/authorize?${query}&redirect_uri=${CALLBACK}`);
    const { next } = await page.press("Sign in", { username: "ada", password: PASSWORD });
    await until("nginx to have used two nodes", () => new Set(cluster.routed().slice(before)).size > 1);

    const redemption = { code: next.searchParams.get("code"), redirect_uri: CALLBACK };
    const replies = await onEvery((node) => grant(node.call, "authorization_code", redemption));
    assert.deepEqual(replies.map(({ status }) => status).sort(), [200, 400, 400]);
  });

  await t.test("a refresh token that reaches all nodes at once has one successor", async () => {
    const json = { username: "ada", password: PASSWORD, delivery: "body" };
    const { refresh_token } = expect(await first.call("POST", "/v1/auth/login", { json }), 200);
    const replies = await onEvery((node) => node.call("POST", "/v1/auth/refresh", { json: { refresh_token } }));
    assert.deepEqual(replies.map(({ status }) => status).sort(), [200, 401, 401]);
  });

  await t.test("a revocation reaches every node, also after their connections are dropped", async (t) => {
    const [one, other] = [await signIn(first.call), await signIn(second.call)];
    await spreads(t, "a revocation", () => revoke(third.call, one.refresh_token), refuses(one.access_token));

    async function dropAndRevoke() {
      const others = "backend_type = 'client backend' AND pid <> pg_backend_pid()";
      await database.sql(`SELECT pg_terminate_backend(pid, 10000) FROM pg_stat_activity WHERE ${others}`);
      await revoke(first.call, other.refresh_token);
    }
    await spreads(t, "a revocation after dropped connections", dropAndRevoke, refuses(other.access_token));
  });

  await t.test("a node that was frozen during a revocation does not answer from its cache", async () => {
    const tokens = await signIn(first.call);
    assert.equal(await isActive(second.call, tokens.access_token), true);
    process.kill(second.pid(), "SIGSTOP");
    let answer;
    try {
      await revoke(first.call, tokens.refresh_token);
      answer = isActive(second.call, tokens.access_token);
      await sleep(TRUST_MILLIS);
    } finally {
      process.kill(second.pid(), "SIGCONT");
    }
    assert.equal(await answer, false);
  });

  await t.test("a rotated key and a withdrawn one reach every node", async (t) => {
    const old = (await signIn(first.call)).access_token;
    const signerOf = (jwt) => decodeProtectedHeader(jwt).kid;
    const rotate = async () => expect(await admin(second, "POST", "/keys/rotate", { publish_ahead: "0s" }), 200);
    const signsAnew = async (node) => signerOf((await signIn(node.call)).access_token) !== signerOf(old);
    await spreads(t, "a key rotation", rotate, signsAnew);
    const withdraw = async () => expect(await admin(third, "DELETE", `/keys/${signerOf(old)}`), 204);
    await spreads(t, "a key's withdrawal", withdraw, refuses(old));
  });

  await t.test("management changes reach every node", async (t) => {
    const client = { id: "job", secret: "job-secret", grants: ["client_credentials"], scopes: ["reports"] };
    const credentials = { client_id: client.id, client_secret: client.secret };
    const answers = (status) => async (node) =>
      (await grant(node.call, "client_credentials", credentials)).status === status;
    const create = async () => expect(await admin(first, "POST", "/clients", client), 201);
    await spreads(t, "a new client", create, answers(200));
    const disable = async () => expect(await admin(second, "PATCH", "/clients/job", { enabled: false }), 200);
    await spreads(t, "a disabled client", disable, answers(401));
  });

  await t.test("mail is delivered once, although every node retries it", async () => {
    const addresses = Array.from({ length: 12 }, (_, number) => `guest-${number}@example.org`);
    const invite = async (email, turn) =>
      expect(await admin(nodes[turn % 3], "POST", "/users", { email, invite: true }), 201);
    await Promise.all(addresses.slice(0, 6).map(invite));
    const outboxIsEmpty = async () => (await database.sql("SELECT count(*) FROM outbox")) === "0";
    await until("the first mails", outboxIsEmpty);
    await mail.stop();
    await Promise.all(addresses.slice(6).map(invite));
    await until("a delivery to fail", () => nodes.some((node) => node.output().includes("delivery failed")));
    await mail.resume();
    await until("the other mails", outboxIsEmpty);
    for (const address of addresses) assert.equal((await mail.unread(address)).length, 1, address);
  });

  await t.test("SIGTERM lets a request in progress finish", async () => {
    const headers = { "content-type": "application/json", expect: "100-continue" };
    const login = request(`${first.origin}/v1/auth/login`, { method: "POST", headers });
    await once(login, "continue");
    const stopped = first.stop();
    await until("the node to stop listening", async () => (await first.call("GET", "/healthz")).status === 0);
    const [response] = await once(login.end(JSON.stringify({ username: "ada", password: PASSWORD })), "response");
    assert.equal((await readJson(response)).user.username, "ada");
    await stopped;
    await first.start();
  });

  let tally;
  /** The worst that may happen. */
  function noteUnavailable(reply) {
    expectUnavailable(reply);
    tally[reply.body === NO_ANSWER ? "503 from nginx" : "503 from a node"]++;
  }
  async function counted(...args) {
    const reply = await cluster.call(...args);
    if (tally) tally.requests++;
    return reply;
  }
  const ledger = await Ledger.open(counted, noteUnavailable);
  const goodToken = (await signIn(cluster.call)).access_token;

  async function check(accessToken, shouldBeActive) {
    const reply = await introspect(counted, accessToken);
    if (reply.status === 200) assert.equal(reply.body.active, shouldBeActive, "a token was judged wrongly");
    else noteUnavailable(reply);
  }
  /** Puts a token into every node's cache, revokes it, and then keeps offering it. */
  function thief() {
    let [tokens, revokedAt, offers] = [];
    return async () => {
      if (!tokens) {
        const reply = await grant(counted, "password", { username: "ada", password: PASSWORD, scope: "login" });
        if (reply.status !== 200) return noteUnavailable(reply);
        [tokens, revokedAt, offers] = [reply.body, undefined, 0];
        await onEvery((node) => introspect(node.call, tokens.access_token));
      } else if (!revokedAt) {
        const reply = await counted("POST", "/oauth/revoke", { form: { ...WEB, token: tokens.refresh_token } });
        if (reply.status !== 200) return noteUnavailable(reply);
        revokedAt = performance.now();
      } else if (performance.now() > revokedAt + TRUST_MILLIS) {
        await check(tokens.access_token, false);
        tally["offers of a revoked token"]++;
        if (++offers === 9) tokens = undefined;
      }
    };
  }
  async function someProgress() {
    const [revocations, offers] = [ledger.counts.revocations + 4, tally["offers of a revoked token"] + 3];
    const isEnough = () => ledger.counts.revocations >= revocations && tally["offers of a revoked token"] >= offers;
    await until("the load to get on", isEnough);
  }
  function readiness(status) {
    const hasIt = async (node) => (await node.call("GET", "/readyz")).status === status;
    return onEvery((node) => until(`/readyz to be ${status}`, () => hasIt(node)));
  }

  /** Runs `fault` under load, and then holds the cluster to all that it said meanwhile. */
  async function underLoad(t, fault) {
    tally = { requests: 0, "503 from a node": 0, "503 from nginx": 0, "offers of a revoked token": 0 };
    const load = [() => ledger.live(), () => ledger.live(), () => check(goodToken, true), thief(), thief()];
    await whileRepeating(load, 50, async () => {
      await someProgress();
      await fault();
      await readiness(200);
      await someProgress();
    });
    const seen = { ...tally };
    t.diagnostic(figures(seen));
    await sleep(TRUST_MILLIS);
    await ledger.audit();
    return seen;
  }

  await t.test("under load, a node is killed", async (t) => {
    const seen = await underLoad(t, async () => {
      await second.kill();
      await someProgress();
      await second.start();
    });
    assert.equal(seen["503 from a node"], 0);
  });

  await t.test("under load, each node is restarted in turn", async (t) => {
    const seen = await underLoad(t, async () => {
      for (const node of nodes) {
        await node.stop();
        assert.doesNotMatch(node.output(), /cut off/);
        await node.start();
      }
    });
    assert.equal(seen["503 from a node"], 0);
  });

  await t.test("under load, PostgreSQL is restarted", async (t) => {
    const seen = await underLoad(t, async () => {
      await database.stop();
      try {
        await readiness(503);
        // No node can know whether this one has been revoked meanwhile.
        for (const reply of await onEvery((node) => introspect(node.call, goodToken))) noteUnavailable(reply);
      } finally {
        await database.start();
      }
      const began = performance.now();
      await readiness(200);
      t.diagnostic(`every node was ready ${Math.round(performance.now() - began)} ms after PostgreSQL`);
    });
    assert.equal(seen["503 from nginx"], 0);
  });

  await t.test("under load, Redis goes away and comes back", async (t) => {
    const allSay = (words) => onEvery((node) => until(`"${words}"`, () => node.output().includes(words)));
    const seen = await underLoad(t, async () => {
      await redis.stop();
      await allSay("Redis is down");
      await someProgress();
      await redis.start();
      await allSay("Redis is back");
    });
    assert.equal(seen["503 from a node"] + seen["503 from nginx"], 0);
  });

  await t.test("after all that, every acknowledged write stands", async (t) => {
    await ledger.auditAll();
    t.diagnostic(figures(ledger.counts));
  });
});
