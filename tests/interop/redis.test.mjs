// Rate limits that two servers share through one Redis.

import assert from "node:assert/strict";
import { test } from "node:test";

import { serve } from "./support/mortise.mjs";
import { freePort, scratch, start, until } from "./support/process.mjs";

const LIMIT = 10;
const [DOWN, BACK] = [/Redis is down; rate limits fall back to local counters/g, /Redis is back/g];
const SECRET = "redis-password";

const config = (port) => `
redis_url = "redis://:${SECRET}@127.0.0.1:${port}"
trusted_proxies = ["127.0.0.1"]

[throttle]
rules = [
  { name = "plain", paths = [], limit = ${LIMIT}, window = "1h" },
  { name = "tight", paths = [], limit = 3, window = "1h", message = "Three an hour." },
  { name = "brief", paths = [], limit = 1, window = "2s" },
  { name = "blocking", paths = [], limit = 1, window = "1h", block = "5h" },
  { name = "login", paths = ["/v1/auth/login"], limit = 4, window = "1h", only_failures = true },
]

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
