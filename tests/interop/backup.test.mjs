// `mortise backup`, `mortise restore` and `mortise master-key`.

import assert from "node:assert/strict";
import { createHash, randomBytes } from "node:crypto";
import { existsSync, readFileSync, readdirSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import test from "node:test";

import { installation } from "./support/installation.mjs";
import { postgres } from "./support/postgres.mjs";

const PASSWORD = "tangerine walrus orbit";
const CONFIG = `
throttle = { enabled = false }
argon2 = { memory_kib = 64, iterations = 1 }

[[users]]
username = "ada"
password = "${PASSWORD}"
roles = ["admin"]
`;
const ROTATE = ["master-key", "rotate"];
const newKey = () => randomBytes(32).toString("base64");
const withKeys = (...keys) => ({ MORTISE_MASTER_KEY: keys.join(",") });
const backupOf = async (site, options) => (await site.run(["backup", "-"], options)).stdout;
const headerOf = (backup) => JSON.parse(backup.slice(0, backup.indexOf("\n")));
const refresh = (server, { body }) =>
  server.call("POST", "/v1/auth/refresh", { body: { refresh_token: body.refresh_token } });

/** Each table's rows, in an order that does not depend on the database. */
function tablesOf(backup) {
  const tables = {};
  let rows;
  for (const line of backup.trimEnd().split("\n").slice(1, -1)) {
    if (line.startsWith("[")) rows.push(line);
    else rows = tables[JSON.parse(line).table] = [];
  }
  Object.values(tables).forEach((table) => table.sort());
  return tables;
}

/** Runs `work` while users are being created, and returns what it gives. */
async function whileWriting(server, work) {
  let done = false;
  async function write() {
    do {
      const user = { username: `u${randomBytes(6).toString("hex")}`, password: PASSWORD };
      assert.equal((await server.admin("POST", "/v1/admin/users", user)).status, 201);
    } while (!done);
  }
  const [result] = await Promise.all([work().finally(() => (done = true)), write()]);
  return result;
}

test("a busy server moves from SQLite to PostgreSQL and back, with every row", async (t) => {
  const first = installation(CONFIG);
  const server = await first.start(t);
  const session = await server.signIn("ada", PASSWORD);
  const file = join(first.folder, "first.backup");
  const { stderr } = await whileWriting(server, () => first.run(["backup", file]));
  const [backup, key] = [file, join(first.data, "master.key")].map((path) => readFileSync(path, "utf8"));
  assert.match(stderr, /master key is not in the backup/);
  assert.ok(!backup.includes(key.trim()) && !backup.includes("$argon2"));
  assert.equal(statSync(file).mode & 0o777, 0o600);
  await first.refuses(["backup", file], /exists already/);

  const database = await postgres(t);
  await database.sql("CREATE TABLE not_ours (at TIMESTAMP)");
  const second = installation(CONFIG, { MORTISE_DATABASE_URL: database.url, ...withKeys(key.trim()) });
  await second.run(["restore", file]);
  assert.deepEqual(tablesOf(await backupOf(second)), tablesOf(backup));
  const moved = await second.start(t);
  const refreshed = await refresh(moved, session);
  assert.equal(refreshed.status, 200);
  const keysOf = async (node) => (await node.call("GET", "/.well-known/jwks.json")).body.keys.map(({ kid }) => kid);
  assert.deepEqual((await keysOf(moved)).sort(), (await keysOf(server)).sort());

  const input = await whileWriting(moved, () => backupOf(second));
  const third = installation(CONFIG, withKeys(key.trim()));
  await third.run(["restore", "-"], { input });
  assert.deepEqual(tablesOf(await backupOf(third)), tablesOf(input));
  for (const { users, credentials } of [backup, input].map(tablesOf)) assert.equal(users.length, credentials.length);
  const back = await third.start(t);
  assert.equal((await refresh(back, refreshed)).status, 200);
  assert.equal((await back.signIn("ada", PASSWORD)).status, 200);
});

test("a restore that is refused writes nothing", async (t) => {
  const key = newKey();
  const source = installation(CONFIG, withKeys(key));
  await source.refuses(["backup", "-"], /no database/);
  await source.users();
  const input = await backupOf(source);
  const body = input.slice(0, input.lastIndexOf('{"end"'));
  assert.ok(input.endsWith(`${createHash("sha256").update(body).digest("hex")}"}\n`));

  const keyless = installation(CONFIG);
  await keyless.refuses(["restore", "-"], /needs the master key/, { input });
  await keyless.refuses(["restore", "-"], /encrypted under the master key/, { input, env: withKeys(newKey()) });
  assert.ok(!existsSync(keyless.data));

  const database = await postgres(t);
  for (const variables of [{}, { MORTISE_DATABASE_URL: database.url }]) {
    const target = installation(CONFIG, { ...withKeys(key), ...variables });
    const refuses = (cause, input) => target.refuses(["restore", "-"], cause, { input });
    await refuses(/cut short/, body);
    await refuses(/cut short/, input.slice(0, input.length / 2));
    await refuses(/checksum/, input.replace('"ada"', '"eve"'));
    await refuses(/newer Mortise/, input.replace(/"schema":\d+/, '"schema":9999'));
    await refuses(/not a Mortise backup/, "id,username\n");
    assert.equal(await database.sql("SELECT count(*) FROM pg_tables WHERE schemaname = 'public'"), "0");
    await target.run(["restore", "-"], { input });
    await refuses(/not empty/, input);
  }
});

test("a key file is rotated only while no server uses it, and an interrupted rotation is finished", async (t) => {
  const site = installation(CONFIG);
  const server = await site.start(t);
  const session = await server.signIn("ada", PASSWORD);
  await site.refuses(ROTATE, /stop it first/);
  await server.stop();

  const keyFile = join(site.data, "master.key");
  const old = readFileSync(keyFile, "utf8");
  await site.run(ROTATE);
  const retired = readdirSync(site.data).find((name) => name.endsWith(".retired"));
  assert.equal(readFileSync(join(site.data, retired), "utf8"), old);
  await site.refuses(["admin-token"], /encrypted under the master key/, { env: withKeys(old.trim()) });

  // As after a crash: the file has both keys, and there are secrets under each.
  const next = newKey();
  writeFileSync(keyFile, `${next}\n${readFileSync(keyFile, "utf8")}`);
  await site.run(["users", "create", "bo", "--password-stdin"], { input: PASSWORD });
  assert.equal(headerOf(await backupOf(site)).needs_master_keys.length, 2);
  await site.run(ROTATE);
  assert.equal(readFileSync(keyFile, "utf8"), `${next}\n`);

  const restarted = await site.start(t);
  assert.equal((await refresh(restarted, session)).status, 200);
  for (const name of ["ada", "bo"]) assert.equal((await restarted.signIn(name, PASSWORD)).status, 200);
});

test("a lockout outlasts a rotation", async (t) => {
  const site = installation(`lockout = { after = 1, wait = "1h", max_wait = "1h" }`);
  await site.run(["users", "create", "ada", "--password-stdin"], { input: PASSWORD });
  const server = await site.start(t);
  await server.signIn("ada", "wrong");
  await server.stop();
  await site.run(ROTATE);
  assert.equal((await (await site.start(t)).signIn("ada", PASSWORD)).status, 429);
});

test("nodes on PostgreSQL serve throughout a rotation", async (t) => {
  const [old, next] = [newKey(), newKey()];
  const site = installation(CONFIG, { MORTISE_DATABASE_URL: (await postgres(t)).url });
  const [behind, ahead] = [await site.start(t, withKeys(old, next)), await site.start(t, withKeys(next, old))];
  for (const [writer, reader, username] of [[behind, ahead, "bo"], [ahead, behind, "cy"]]) {
    assert.equal((await writer.admin("POST", "/v1/admin/users", { username, password: PASSWORD })).status, 201);
    assert.equal((await reader.signIn(username, PASSWORD)).status, 200);
  }
  const session = await behind.signIn("ada", PASSWORD);
  await behind.stop();
  await site.refuses(ROTATE, /nothing was rotated/, { env: withKeys(next) });
  await site.refuses(["master-key", "status"], /not given/, { env: withKeys(next) });

  await whileWriting(ahead, () => site.run(ROTATE, { env: withKeys(next, old) }));
  await site.run(["master-key", "status"], { env: withKeys(next) });
  const last = await site.start(t, withKeys(next));
  assert.equal((await refresh(last, session)).status, 200);
  for (const name of ["ada", "bo", "cy"]) assert.equal((await last.signIn(name, PASSWORD)).status, 200);
});
