// PostgreSQL as people run it: behind PgBouncer, with a standby, and with a private CA.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { test } from "node:test";

import { certificate, serverCertificate } from "./support/certificates.mjs";
import { installation } from "./support/installation.mjs";
import { expect, expectUnavailable, grant, isActive, operatorToken } from "./support/ledger.mjs";
import { Ledger, LEDGER_CONFIG, PASSWORD, WEB } from "./support/ledger.mjs";
import { newMasterKey, prepareNode, whileRepeating } from "./support/nodes.mjs";
import { knowsPreparedStatements, PACKAGED, pgbouncer, RECENT } from "./support/pgbouncer.mjs";
import { postgres, standbyOf } from "./support/postgres.mjs";
import { freePort, scratch, until } from "./support/process.mjs";

const CONFIG = `
issuer = "https://id.example.org"
throttle.enabled = false
users = [{ username = "ada", password = "${PASSWORD}" }]
${LEDGER_CONFIG}`;
const MASTER_KEY = newMasterKey();

const variables = (url) => ({ MORTISE_DATABASE_URL: url, MORTISE_MASTER_KEY: MASTER_KEY });
const nodeOn = (t, url, env = {}) => prepareNode(t, CONFIG, { env: { ...variables(url), ...env } });
const signIn = (node) => grant(node.call, "password", { username: "ada", password: PASSWORD, scope: "login" });
const revoke = async ({ call }, token) => expect(await call("POST", "/oauth/revoke", { form: { ...WEB, token } }), 200);
const untilRefused = (node, token) => until("a revocation to spread", async () => !(await isActive(node.call, token)));

/** A sign-in is a write, so it also shows that the node is not on a standby. */
async function serves(t, url, env) {
  const node = await nodeOn(t, url, env);
  await node.start();
  expect(await signIn(node), 200);
  await node.stop();
}

async function refusesToStart(t, url, causes, env) {
  const node = await nodeOn(t, url, env);
  const failure = await node.start().catch((error) => error);
  await node.stop();
  assert.ok(failure, `the node started on ${url}`);
  for (const cause of causes) assert.match(failure.message, cause);
}

/** Reads the audit log as a client that stores its cursor. `readOn` adds what is new to `entries`. */
function auditReader(call, token) {
  const entries = [];
  let cursor = "0";
  async function readOn() {
    let page;
    do {
      page = expect(await call("GET", `/v1/admin/events?cursor=${cursor}`, { token }), 200);
      entries.push(...page.items);
      cursor = page.next_cursor;
    } while (page.items.length > 0);
  }
  return { entries, readOn };
}

/** Two nodes start together on an empty database behind PgBouncer, and share all kinds of work. */
async function worksBehind(t, program, settings, query = "") {
  const nodes = [];
  // Before their PgBouncer.
  t.after(() => Promise.all(nodes.map((node) => node.stop())));
  const pooler = await pgbouncer(t, program, await postgres(t), settings);
  const url = pooler.url + query;
  nodes.push(await nodeOn(t, url), await nodeOn(t, url));
  await Promise.all(nodes.map((node) => node.start()));
  const [first, second] = nodes;

  let turn = 0;
  const call = (...request) => nodes[turn++ % 2].call(...request);
  const token = await operatorToken(call);
  const ledger = await Ledger.open(call, (reply) => expect(reply, 200));
  const follower = auditReader(call, token);
  const people = Array.from({ length: 8 }, () => () => ledger.live());
  const backup = await whileRepeating([...people, follower.readOn], 20, async () => {
    await until("the load to get on", () => ledger.counts.revocations >= 8);
    return (await installation(CONFIG, variables(url)).run(["backup", "-"])).stdout;
  });

  await t.test("a revocation reaches the other node", async () => {
    const tokens = expect(await signIn(first), 200);
    assert.equal(await isActive(second.call, tokens.access_token), true);
    await revoke(first, tokens.refresh_token);
    await untilRefused(second, tokens.access_token);
  });

  await t.test("every sign-in, refresh and revocation stands", async () => {
    for (const node of nodes) for (const person of ledger.revoked) await untilRefused(node, person.accessToken);
    await ledger.audit();
  });

  await t.test("who followed the audit log meanwhile has all of it, in order", async () => {
    const last = expect(await call("POST", "/v1/admin/users", { token, json: { username: "last" } }), 201);
    await until("the last entry", async () => {
      await follower.readOn();
      return follower.entries.some((entry) => entry.user_id === last.id);
    });
    const latecomer = auditReader(call, token);
    await latecomer.readOn();
    assert.deepEqual(follower.entries, latecomer.entries.slice(0, follower.entries.length));
    const ids = follower.entries.map(({ id }) => Number(id));
    assert.deepEqual(ids, [...new Set(ids)].sort((a, b) => a - b));
    for (const { id, email } of ledger.revoked) {
      assert.ok(follower.entries.some((entry) => entry.user_id === id), `${email} is not in the log`);
    }
  });

  await t.test("a backup taken meanwhile can be restored", async () => {
    const copy = installation(CONFIG, { MORTISE_MASTER_KEY: MASTER_KEY });
    await copy.run(["restore", "-"], { input: backup });
    const emails = (await copy.users()).map(({ email }) => email);
    for (const { email } of ledger.revoked.slice(0, 8)) assert.ok(emails.includes(email), `${email} is missing`);
  });
}

// Each connection of a node keeps one to PostgreSQL: 18 for each of two nodes, and as many for a command.
test("PgBouncer in session mode", (t) => worksBehind(t, PACKAGED, { pool_mode: "session", default_pool_size: 54 }));

if (RECENT) {
  test("PgBouncer in transaction mode, with prepared statements", (t) => {
    // Few connections, taken in turn, so that nothing can rely on getting the same one again.
    const sharing = { default_pool_size: 6, server_round_robin: 1 };
    const settings = { pool_mode: "transaction", max_prepared_statements: 200, ...sharing };
    return worksBehind(t, RECENT, settings, "?statement-cache-capacity=0");
  });
}

test("PgBouncer in transaction mode, without prepared statements", async (t) => {
  const database = await postgres(t);
  const advice = [/max_prepared_statements/, /pool_mode = session/];
  const programs = RECENT ? { packaged: PACKAGED, recent: RECENT } : { packaged: PACKAGED };
  for (const [name, program] of Object.entries(programs)) {
    await t.test(`the start says what to set in the ${name} one`, async (t) => {
      const off = knowsPreparedStatements(program) ? { max_prepared_statements: 0 } : {};
      const { url } = await pgbouncer(t, program, database, { pool_mode: "transaction", ...off });
      // Only the first finds connections on which nothing has been prepared.
      for (const query of ["", "", "?statement-cache-capacity=0"]) await refusesToStart(t, url + query, advice);
    });
  }
});

test("a PgBouncer whose pool is full makes the start say what to set", async (t) => {
  const { url } = await pgbouncer(t, PACKAGED, await postgres(t), { pool_mode: "session", default_pool_size: 1 });
  await refusesToStart(t, url, [/default_pool_size/]);
});

test("a database that is not quite as the manual says", async (t) => {
  const database = await postgres(t);

  await t.test("once it is migrated, a role that cannot create tables is enough", async (t) => {
    await serves(t, database.url);
    await database.sql("CREATE ROLE plain LOGIN; GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA public TO plain");
    await serves(t, `${database.url.replace("mortise@", "plain@")}?pool_size=2`);
  });

  await t.test("an encoding that cannot hold every name is warned of", async (t) => {
    await database.sql("CREATE DATABASE narrow ENCODING 'LATIN1' TEMPLATE template0");
    const node = await nodeOn(t, database.url.replace(/postgres$/, "narrow"));
    await node.start();
    await node.stop();
    assert.match(node.output(), /cannot store every name.*LATIN1/);
  });

  await t.test("one that is read-only is called that", async (t) => {
    await database.sql("CREATE DATABASE frozen");
    await database.sql("ALTER DATABASE frozen SET default_transaction_read_only = on");
    await refusesToStart(t, database.url.replace(/postgres$/, "frozen"), [/read-only, and accepts no writes/]);
  });
});

/** The port of a server that accepts connections and never answers. */
async function silentPort(t) {
  const server = createServer((socket) => socket.on("error", () => {}).resume());
  await once(server.listen(await freePort(), "127.0.0.1"), "listening");
  t.after(() => void server.close());
  return server.address().port;
}

test("a URL with several hosts", { concurrency: 2 }, async (t) => {
  const primary = await postgres(t);
  const standby = await standbyOf(t, primary);
  const [down, silent] = [await freePort(), await silentPort(t)];
  const urlOf = (...ports) => `postgres://mortise@${ports.map((port) => `127.0.0.1:${port}`).join(",")}/postgres`;

  // The start waits a while for a host to come up, so this runs beside the next tests.
  const noneAcceptsWrites = t.test("if none accepts writes, the start says why for each", (t) => {
    const reasons = { [down]: "refused", [silent]: "does not answer", [standby.port]: "standby" };
    const causes = Object.entries(reasons).map(([port, reason]) => new RegExp(`:${port}: [^;]*${reason}`));
    return refusesToStart(t, urlOf(down, silent, standby.port), causes);
  });

  await t.test("a host that is down, silent or a standby is skipped", (t) =>
    serves(t, urlOf(down, silent, standby.port, primary.port)),
  );

  await t.test("target_session_attrs changes nothing", async (t) => {
    for (const wish of ["read-write", "any"]) {
      await serves(t, `${urlOf(standby.port, primary.port)}?target_session_attrs=${wish}`);
    }
  });

  await t.test("several hosts in the query are refused with the form that works", (t) => {
    const url = `postgres:///postgres?user=mortise&host=127.0.0.1,127.0.0.1&port=${standby.port},${primary.port}`;
    return refusesToStart(t, url, [/postgres:\/\/\S*@[^\s/,]+,[^\s/,]+\//]);
  });

  await noneAcceptsWrites;
  await t.test("after a failover, the node serves again without a restart", async (t) => {
    const node = await nodeOn(t, urlOf(primary.port, standby.port));
    await node.start();
    const kept = expect(await signIn(node), 200);
    const revoked = expect(await signIn(node), 200);
    await revoke(node, revoked.refresh_token);

    // A primary that is shut down first sends its standby all that it has.
    await primary.stop();
    const readiness = (status) => async () => (await node.call("GET", "/readyz")).status === status;
    await until("the node to miss its database", readiness(503));
    expectUnavailable(await signIn(node));
    await standby.promote();
    await until("the node to be ready", readiness(200));

    const fresh = await until("a sign-in", async () => {
      const reply = await signIn(node);
      return reply.status === 200 ? reply.body : expectUnavailable(reply);
    });
    expect(await grant(node.call, "refresh_token", { refresh_token: kept.refresh_token }), 200);
    assert.equal(await isActive(node.call, revoked.access_token), false);
    assert.equal(await isActive(node.call, fresh.access_token), true);
  });
});

test("a certificate from a private CA", async (t) => {
  const [certificates, roots, elsewhere] = [scratch(), scratch(), scratch()];
  const [ca, otherCa] = [join(roots, "ca.pem"), join(elsewhere, "other.pem")];
  writeFileSync(ca, serverCertificate(certificates));
  execFileSync("openssl", ["rehash", roots]);
  certificate("other", elsewhere);
  const { url } = await postgres(t, { certificates });

  for (const [how, query, env] of [
    ["SSL_CERT_FILE", "sslmode=verify-full", { SSL_CERT_FILE: ca }],
    ["SSL_CERT_DIR", "sslmode=verify-full", { SSL_CERT_DIR: roots }],
    ["sslrootcert", `sslmode=verify-full&sslrootcert=${ca}`],
    ["sslrootcert=system", "sslrootcert=system", { SSL_CERT_FILE: ca }],
  ]) {
    await t.test(`it is trusted through ${how}`, (t) => serves(t, `${url}?${query}`, env));
  }

  await t.test("if the CA is unknown, the start says what to set", async (t) => {
    for (const query of ["sslmode=verify-full", "sslrootcert=system", `sslmode=verify-full&sslrootcert=${otherCa}`]) {
      await refusesToStart(t, `${url}?${query}`, [/sslrootcert/, /SSL_CERT_FILE/]);
    }
  });

  await t.test("a file that is missing is named as the cause", (t) =>
    refusesToStart(t, `${url}?sslmode=verify-full&sslrootcert=${elsewhere}/missing.pem`, [/file that `sslrootcert`/]),
  );

  await t.test("it must name the host", async (t) => {
    const otherName = url.replace("127.0.0.1", "localhost");
    for (const query of ["sslmode=verify-full", "sslrootcert=system"]) {
      await refusesToStart(t, `${otherName}?${query}`, [/not valid for name/], { SSL_CERT_FILE: ca });
    }
  });

  await t.test("by default and with sslmode=require, it is not verified", async (t) => {
    await serves(t, url);
    await serves(t, `${url}?sslmode=require`);
  });
});
