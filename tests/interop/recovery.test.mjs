// Brief faults under steady load, on three nodes that are 20 ms from their PostgreSQL. RECOVERY=full is the long form.

import assert from "node:assert/strict";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";

import { form, isFull } from "./recovery/form.mjs";
import { check, Load, refresh, signIn } from "./recovery/load.mjs";
import { growth, Scenes } from "./recovery/scenes.mjs";
import { FEW_REQUESTS, HOOK_ROUTE, prepareSite, PROVIDER_ROUTE } from "./recovery/site.mjs";
import { CALLBACK, expect, expectUnavailable, figures, PASSWORD } from "./support/ledger.mjs";
import { until } from "./support/process.mjs";
import { DROP } from "./support/site.mjs";

const ROUND_TRIP_MILLIS = 20;
const PAUSE_MILLIS = 2000;
/** More than `plugins.calls_per_instance`. */
const STUCK_CALLS = 40;
const AT_ONCE_MILLIS = 1000;
const FREEZE_TRIES = 5;

const register = (node, email) => node.call("POST", "/v1/auth/register", { json: { email, password: PASSWORD } });

function signInAtProvider(node) {
  const query = { client_id: "web", response_type: "code", redirect_uri: CALLBACK, scope: "login" };
  return node.call("GET", `/authenticate/oauth/corp/authorize/login?${new URLSearchParams(query)}`);
}

/** Has `service` answer nothing at `route` while `action` runs, which gets a list for its stuck requests. */
async function whileHanging(service, route, action) {
  const stuck = [];
  let release;
  const released = new Promise((done) => (release = () => done(DROP)));
  return service.answering(
    route,
    () => released,
    async () => {
      await action(stuck).finally(release);
      return Promise.all(stuck);
    },
  );
}

/** What a node must answer without its database. */
async function assertAliveButNotReady(node) {
  await until(`${node.name} to be unready`, async () => (await node.call("GET", "/readyz")).status === 503, 60);
  const statuses = {
    "/healthz": 200,
    "/readyz": 503,
    "/.well-known/openid-configuration": 200,
    "/.well-known/jwks.json": 200,
  };
  for (const [path, status] of Object.entries(statuses)) {
    const began = performance.now();
    expect(await node.call("GET", path), status);
    const millis = Math.round(performance.now() - began);
    if (isFull) assert.ok(millis < AT_ONCE_MILLIS, `${path} took ${millis} ms at ${node.name}`);
  }
}

test("three nodes under load", async (t) => {
  const { nodes, smallNode, database, redis, hookService, provider, admin, setRateLimits } = await prepareSite(t);
  const [first, second, third] = nodes;
  const relays = nodes.map((node) => node.relay);
  const load = await Load.start(t, nodes);
  for (const relay of relays) relay.roundTrip = ROUND_TRIP_MILLIS;
  await load.recovery(performance.now());

  const scenes = new Scenes(nodes, load);
  const scene = (name, fault, options) => t.test(name, (t) => scenes.play(t, () => fault(t), options));
  const HARMLESS = { isHarmless: true };

  /** The full form lets none of the load on `bystanders` fail or be slow while `action` runs. */
  async function sparing(bystanders, action) {
    const began = performance.now();
    const before = load.counts(bystanders);
    await action();
    const { failed, slow } = growth(before, load.counts(bystanders));
    if (isFull) assert.equal(failed + slow, 0, `the other nodes noticed${load.troubleSince(began)}`);
  }

  await scene("No fault", async () => {}, HARMLESS);

  await scene("Open connections go silent", async () => {
    for (const relay of relays) relay.silence();
  });

  /**
   * Freezes the second node just before a COMMIT. Returns whether the others signed people in while that transaction
   * was open and had written. PostgreSQL ends it after a few seconds, which a busy machine can overrun.
   */
  async function freezeInTransaction() {
    let port;
    second.relay.holdAt(/\bCOMMIT\b/).then((caught) => (port = caught));
    await until("a COMMIT", () => port, 60);
    process.kill(second.pid(), "SIGSTOP");
    try {
      const frozen = sleep(form.freeze);
      const open = `client_port = ${port} AND state = 'idle in transaction' AND backend_xid IS NOT NULL`;
      const isOpen = async () => (await database.sql(`SELECT count(*) FROM pg_stat_activity WHERE ${open}`)) === "1";
      if (!(await isOpen())) return false;

      const replies = await Promise.all([first, third].map((node) => signIn(node.call, node.usernames[0])));
      if (replies.some(({ status }) => status !== 200) || !(await isOpen())) return false;
      await load.goesOn([first, third]);
      await frozen;
      return true;
    } finally {
      process.kill(second.pid(), "SIGCONT");
      second.relay.resume();
    }
  }

  await scene("A node freezes inside a transaction", () =>
    sparing([first, third], async () => {
      for (let tries = 1; !(await freezeInTransaction()); tries++) {
        assert.ok(tries < FREEZE_TRIES, "the others signed nobody in while the frozen node's transaction was open");
      }
    }),
  );

  await scene("The database pauses for 2 s", async () => {
    for (const relay of relays) relay.pause();
    await sleep(PAUSE_MILLIS);
    for (const relay of relays) relay.resume();
  });

  // The fault ends when the node listens.
  await scene("A node starts cold", (t) =>
    sparing([first, second], async () => {
      await third.kill();
      const began = performance.now();
      await third.start();
      t.diagnostic(`it listened after ${Math.round(performance.now() - began)} ms`);
    }),
  );

  async function editClient() {
    expect(await admin(first, "PATCH", "/clients/client-7", { name: "Renamed" }), 200);
  }
  await scene(`One client is edited among ${form.clients.toLocaleString("en")}`, editClient, HARMLESS);

  await scene("The database is away", async () => {
    await smallNode.start();
    const tokens = expect(await signIn(smallNode.call, first.usernames[0]), 200);
    const everyNode = [...nodes, smallNode];

    // Calls to a provider that hangs use up the small node's `max_requests`, and need no database to stay stuck.
    await whileHanging(provider, PROVIDER_ROUTE, async (stuck) => {
      const before = provider.seen(PROVIDER_ROUTE).length;
      while (stuck.length < FEW_REQUESTS) stuck.push(signInAtProvider(smallNode));
      await until("calls to hang", () => provider.seen(PROVIDER_ROUTE).length === before + FEW_REQUESTS, 60);
      expectUnavailable(await check(smallNode.call, tokens));

      for (const node of everyNode) node.relay.goAway();
      try {
        await Promise.all([sleep(form.outage), ...everyNode.map(assertAliveButNotReady)]);
        await Promise.all(everyNode.map(assertAliveButNotReady));
      } finally {
        // Its stuck requests then end at once, and do not put off the start of the clock.
        await smallNode.kill();
        for (const relay of relays) relay.resume();
      }
    });
  });

  /** Leaves requests from `send` stuck at the first node, sees that all else goes on, and returns their replies. */
  function hang(service, route, send) {
    return whileHanging(service, route, async (stuck) => {
      const before = service.seen(route).length;
      while (stuck.length < STUCK_CALLS) {
        stuck.push(send(stuck.length));
        await sleep(25);
      }
      await until("calls to hang", () => service.seen(route).length > before, 60);
      await Promise.all([load.goesOn(), sleep(form.outage)]);
      const tokens = expect(await signIn(first.call, first.usernames[0]), 200);
      expect(await refresh(first.call, tokens), 200);
    });
  }

  async function hangHookService() {
    const replies = await hang(hookService, HOOK_ROUTE, (number) => register(first, `stuck-${number}@example.org`));
    for (const reply of replies) assert.equal(expect(reply, 503).code, "unavailable");
    expect(await register(first, "stuck-0@example.org"), 201);
  }
  await scene("A hook's service hangs", hangHookService, HARMLESS);

  async function hangProvider() {
    for (const reply of await hang(provider, PROVIDER_ROUTE, () => signInAtProvider(first))) {
      if (reply.status === 503) expectUnavailable(reply);
      else assert.equal(new URL(reply.headers.get("location")).searchParams.get("error"), "temporarily_unavailable");
    }
  }
  await scene("A provider hangs", hangProvider, HARMLESS);

  // Only rate limits ask Redis.
  async function hangRedis(t) {
    setRateLimits(true);
    t.after(() => setRateLimits(false));
    const hasLimits = async (node) => (await signIn(node.call, node.usernames[0])).headers.has("x-ratelimit-limit");
    await Promise.all(nodes.map((node) => until("the rate limits", () => hasLimits(node), 60)));

    // A busy machine can make a node give Redis up earlier, too.
    const isDown = (node) => node.output().lastIndexOf("Redis is down") > node.output().lastIndexOf("Redis is back");
    redis.pause();
    try {
      await until("every node to miss Redis", () => nodes.every(isDown), 60);
      await Promise.all([load.goesOn(), sleep(form.outage)]);
    } finally {
      redis.resume();
    }
  }
  await scene("Redis hangs", hangRedis, HARMLESS);

  scenes.report(t);

  await t.test("every node has dropped its silent connections", async () => {
    await until("them to be closed", () => relays.every((relay) => relay.silentOpen === 0), 60);
  });

  await t.test("nothing acknowledged is lost, and nothing revoked is accepted", async (t) => {
    for (const relay of relays) relay.roundTrip = 0;
    t.diagnostic(figures(await load.audit()));
  });
});
