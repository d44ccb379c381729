// Rate limits that two servers share through one Redis, or through a cluster.

import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";

import { serve } from "./support/mortise.mjs";
import { freePort, scratch, start, until } from "./support/process.mjs";
import { moveSlot, replicate, SECRET, startCluster } from "./support/redis.mjs";

const LIMIT = 10;
const [DOWN, BACK] = [/Redis is down; rate limits fall back to local counters/g, /Redis is back/g];

const config = (port) => `
redis_url = "redis://:${SECRET}@127.0.0.1:${port}"
trusted_proxies = ["127.0.0.1"]

[throttle]
rules = [
  { name = "plain", paths = [], limit = ${LIMIT}, window = "1h" },
  { name = "wide", paths = [], limit = 1000, window = "1h" },
  { name = "tight", paths = [], limit = 3, window = "1h", message = "Three an hour." },
  { name = "brief", paths = [], limit = 1, window = "2s" },
  { name = "blocking", paths = [], limit = 1, window = "1h", block = "5h" },
  { name = "keyed", paths = [], key = ["header:x-api-key", "field:shop"], limit = ${LIMIT}, window = "1h" },
  { name = "login", paths = ["/v1/auth/login"], limit = 4, window = "1h", only_failures = true },
]

[argon2]
memory_kib = 8
iterations = 1

[[clients]]
id = "app"
secret = "app-secret"
grants = ["password"]

[[users]]
username = "ada"
password = "plums ripen under glass"
`;

const startRedis = (t, port) =>
  start(t, port, "redis-server", ["--bind", "127.0.0.1", "--port", port, "--save", "", "--requirepass", SECRET], {
    cwd: scratch(),
  });

test("two servers with one Redis", async (t) => {
  const port = await freePort();
  let redis = await startRedis(t, port);
  const servers = [await serve(t, config(port)), await serve(t, config(port))];
  const [one, other] = servers;

  let addresses = 0;
  /** Someone at an address that has not been counted yet. Admitted, they get 401, for they have no token. */
  function newCaller() {
    const headers = { "x-forwarded-for": `2001:db8:${++addresses}::1` };
    const ask = (server, rules = ["plain"]) =>
      server.call("GET", `/v1/auth/check?audience=api${rules.map((rule) => `&throttle=${rule}`).join("")}`, {
        headers,
      });
    return Object.assign(ask, { headers });
  }
  /** How many get in, if each of `targets` is sent three times the limit at once. */
  async function admitted(ask, targets, rules) {
    const replies = await Promise.all(
      Array(3 * LIMIT)
        .fill(targets)
        .flat()
        .map((server) => ask(server, rules)),
    );
    assert.deepEqual(
      replies.filter(({ status }) => status !== 401 && status !== 429),
      [],
    );
    return replies.filter(({ status }) => status === 401).length;
  }
  const said = (server, pattern) => server.output().match(pattern)?.length ?? 0;
  const outages = () => said(one, DOWN) + said(other, DOWN);
  async function recover() {
    for (const server of servers) {
      const isBack = async () => (await newCaller()(server)) && said(server, BACK) === said(server, DOWN);
      await until("Redis to be used again", isBack);
    }
  }
  /**
   * Runs `body` with Redis in use. A server gives Redis half a second, which a busy machine can overrun. It then
   * rightly counts alone and says so, and only such a run is repeated.
   */
  async function sharing(body) {
    for (let tries = 1; ; tries++) {
      await recover();
      const before = outages();
      try {
        return await body();
      } catch (error) {
        await recover();
        if (outages() === before || tries === 5) throw error;
      }
    }
  }
  const testSharing = (name, body) => t.test(name, () => sharing(body));

  await testSharing("they admit exactly the limit between them", async () => {
    assert.equal(await admitted(newCaller(), servers), LIMIT);
    assert.equal(await admitted(newCaller(), servers), LIMIT);
  });

  await testSharing("the headers count down across both, and a refusal says how long to wait", async () => {
    const ask = newCaller();
    for (let sent = 1; sent <= LIMIT; sent++) {
      const { headers } = await ask(servers[sent % 2]);
      assert.equal(headers.get("x-ratelimit-limit"), `${LIMIT}`);
      assert.equal(headers.get("x-ratelimit-remaining"), `${LIMIT - sent}`);
    }
    const { status, headers } = await ask(one);
    assert.equal(status, 429);
    assert.equal(Math.ceil(headers.get("retry-after") / 3600), 1);
    assert.equal(headers.get("x-ratelimit-reset"), headers.get("retry-after"));
  });

  await testSharing("a header and a field have one count on both, whatever the address", async () => {
    const key = `secret-${++addresses}`;
    function callerAt(shop) {
      const ask = newCaller();
      Object.assign(ask.headers, { "x-api-key": key, "x-forwarded-uri": `/orders?shop=${shop}` });
      return ask;
    }
    assert.equal(await admitted(callerAt("north"), servers, ["keyed"]), LIMIT);
    assert.equal(await admitted(callerAt("north"), servers, ["keyed"]), 0);
    assert.equal(await admitted(callerAt("south"), servers, ["keyed"]), LIMIT);
    assert.equal(await admitted(newCaller(), servers, ["keyed"]), LIMIT);
  });

  await testSharing("what one rule refuses, another does not count", async () => {
    const ask = newCaller();
    assert.equal(await admitted(ask, servers, ["plain", "tight"]), 3);
    assert.equal((await ask(other, ["plain", "tight"])).body.detail, "Three an hour.");
    assert.equal(await admitted(ask, servers), LIMIT - 3);
  });

  await testSharing("capacity returns although the caller keeps asking, and a block holds on both", async () => {
    const ask = newCaller();
    await until("the limit", async () => (await ask(one, ["brief"])).status === 429);
    await until("the window to pass", async () => (await ask(other, ["brief"])).status === 401);

    assert.equal(await admitted(ask, [one], ["blocking"]), 1);
    assert.equal(Math.ceil((await ask(other, ["blocking"])).headers.get("retry-after") / 3600), 5);
  });

  await testSharing("wrong passwords add up across both, and right ones do not count", async () => {
    const { headers } = newCaller();
    const [right, statuses] = ["plums ripen under glass", []];
    for (const [turn, password] of [right, right, "a", "b", "c", "d", right].entries()) {
      const body = { username: "ada", password };
      statuses.push((await servers[turn % 2].call("POST", "/v1/auth/login", { body, headers })).status);
    }
    assert.deepEqual(statuses, [200, 200, 401, 401, 401, 401, 429]);
  });

  await testSharing("corrected mistakes leave the shared count, and a sprayed password is stopped", async () => {
    // At the token route, because `login` is replaced here, and only built-in rules do this.
    const { headers } = newCaller();
    async function grant(server, username, password) {
      const client = { client_id: "app", client_secret: "app-secret" };
      const body = new URLSearchParams({ grant_type: "password", ...client, username, password });
      const reply = await fetch(`${server.issuer}/oauth/token`, { method: "POST", headers, body });
      await reply.text();
      return { status: reply.status, failures: 300 - reply.headers.get("x-ratelimit-remaining") };
    }
    const [username, password] = [`kim${addresses}`, "plums ripen under glass"];
    assert.equal((await one.admin("POST", "/v1/admin/users", { username, password })).status, 201);
    assert.equal((await other.admin("POST", "/v1/admin/users", { username, password })).status, 201);

    // Of two mistyped names, one is forgiven.
    await grant(other, `${username}x`, password);
    await grant(other, `${username}y`, password);
    await grant(other, username, "wrong");
    assert.deepEqual(await grant(other, username, password), { status: 200, failures: 3 });
    assert.deepEqual(await grant(other, username, password), { status: 200, failures: 1 });
    assert.deepEqual(await grant(one, username, password), { status: 200, failures: 1 });

    // Each server has a database of its own, and so its own key for the digests of passwords.
    for (let sent = 0; sent < 100; sent++) {
      assert.equal((await grant(one, `name${addresses}-${sent}`, "Winter2026!")).status, 400);
    }
    assert.equal((await grant(one, "ada", "Winter2026!")).status, 429);
    assert.equal((await grant(one, username, password)).status, 200);
  });

  await t.test("while Redis is down, each keeps the limit by itself and says so once", async () => {
    let spent;
    await sharing(async () => assert.equal(await admitted((spent = newCaller()), [one]), LIMIT));
    await recover();
    const earlier = new Map(servers.map((server) => [server, said(server, DOWN)]));
    await redis.stop();
    assert.equal(await admitted(spent, [one]), 0, "what was counted before is not forgotten");
    const ask = newCaller();
    for (const server of servers) {
      assert.equal(await admitted(ask, [server]), LIMIT);
      await until("the log to say so", () => said(server, DOWN) > earlier.get(server));
      assert.equal(said(server, DOWN), earlier.get(server) + 1);
      assert.ok(!server.output().includes(SECRET));
    }
  });

  await t.test("a server starts without Redis, and still has its limits", async (t) => {
    assert.equal(await admitted(newCaller(), [await serve(t, config(port))]), LIMIT);
  });

  redis = await startRedis(t, port);
  await testSharing("when Redis is back, they share again", async () => {
    assert.equal(await admitted(newCaller(), servers), LIMIT);
  });

  await t.test("a Redis that hangs is treated as one that is down", async () => {
    await recover();
    const earlier = said(one, DOWN);
    process.kill(redis.pid, "SIGSTOP");
    assert.equal(await admitted(newCaller(), [one]), LIMIT);
    await until("the log to say so", () => said(one, DOWN) === earlier + 1);
    process.kill(redis.pid, "SIGCONT");
    await sharing(async () => assert.equal(await admitted(newCaller(), servers), LIMIT));
  });
});

test("servers that name different nodes of a cluster", async (t) => {
  const { masters, spare, firstOwnerOf } = await startCluster(t);
  const slot = Number(await spare.ask("cluster", "keyslot", "{all}"));
  const first = firstOwnerOf(slot);
  const second = masters.find((master) => master !== first);
  const servers = [];
  for (const { port } of masters) servers.push(await serve(t, config(port)));

  async function remaining(server, address) {
    const headers = { "x-forwarded-for": address };
    const reply = await server.call("GET", "/v1/auth/check?audience=api&throttle=plain&throttle=wide", { headers });
    assert.equal(reply.status, 401);
    return Number(reply.headers.get("x-ratelimit-remaining"));
  }
  let addresses = 0;
  /** Waits until each server sees what the others have counted. */
  const shareAgain = () =>
    until("a shared count", async () => {
      const address = `2001:db8:${(++addresses).toString(16)}::1`;
      const left = [];
      for (const server of servers) left.push(await remaining(server, address));
      return left.every((count, earlier) => count === LIMIT - 1 - earlier);
    });

  await t.test("share their limits", shareAgain);

  await t.test("and do after the slot has moved", async () => {
    await moveSlot(slot, first, second);
    await shareAgain();
  });

  await t.test("and after its master, which one of them names, hangs and is replaced", async () => {
    await replicate(spare, second);
    process.kill(second.pid, "SIGSTOP");
    await spare.ask("cluster", "failover", "takeover");
    await shareAgain();
    for (const server of servers) assert.ok(!server.output().includes(SECRET));
  });

  await t.test("the start says that a cluster has no second database", async (t) => {
    const server = await serve(t, config(`${first.port}/1`));
    await until("the cause in the log", () => server.output().includes("Remove the number from the end of `redis_url`"));
  });
});

test("the start says what to set in place of a Sentinel", async (t) => {
  const port = await freePort();
  const file = join(scratch(), "sentinel.conf");
  writeFileSync(file, `bind 127.0.0.1\nport ${port}\nrequirepass ${SECRET}\n`);
  await start(t, port, "redis-server", [file, "--sentinel"], { cwd: scratch() });

  const server = await serve(t, config(port));
  await until("the cause in the log", () => server.output().includes("`redis_url` names a Sentinel"));
});
