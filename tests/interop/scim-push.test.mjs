// The listener `scim-push`, with scim2-server as the app.

import assert from "node:assert/strict";
import { join } from "node:path";
import test from "node:test";

import { serve } from "./support/mortise.mjs";
import { createUser } from "./support/people.mjs";
import { freePort, start, tools, until } from "./support/process.mjs";

const TOKEN = "t0ken-of-the-app";

test("an app follows users and groups, and is filled again after it was down", async (t) => {
  const port = await freePort();
  const url = `http://127.0.0.1:${port}/v2`;
  const startApp = () =>
    start(t, port, join(tools, "python/bin/scim2-server"), ["--port", `${port}`, "--bearer-token", TOKEN]);
  /** @type {(kind: string) => Promise<any[]>} */
  const all = async (kind) => {
    const response = await fetch(`${url}/${kind}`, { headers: { authorization: `Bearer ${TOKEN}` } });
    return JSON.parse(await response.text()).Resources ?? [];
  };
  /** @param {string} name */
  const account = async (name) => (await all("Users")).find((user) => user.userName === name);
  /** @param {string} name */
  const members = async (name) => (await all("Groups")).find((group) => group.displayName === name)?.members ?? [];

  const app = await startApp();
  const mortise = await serve(
    t,
    `[[listeners]]
    id = "app"
    plugin = "scim-push"
    events = ["user.*", "group.*"]
    permissions = ["users:read"]
    config = { url = "${url}", token = "${TOKEN}", delete_erased = true }`,
  );
  /** @type {(method: string, path: string, body?: object) => Promise<any>} */
  const admin = async (method, path, body) => {
    const reply = await mortise.admin(method, `/v1/admin${path}`, body);
    assert.ok(reply.status < 300, JSON.stringify(reply.body));
    return reply.body;
  };

  const kim = await createUser(mortise, "kim");
  const sam = await createUser(mortise, "sam");
  const group = await admin("POST", "/groups", { name: "R&D Labs" });
  for (const user of [kim, sam]) await admin("PUT", `/groups/${group.id}/members/${user.id}`, {});
  await until("two members", async () => (await members("R&D Labs")).length === 2);
  const created = await account("kim");
  assert.deepEqual([created.externalId, created.emails[0].value], [kim.id, "kim@example.org"]);

  await admin("PATCH", `/users/${kim.id}`, { username: "lee", attributes: { given_name: "Lee" } });
  await admin("PATCH", `/groups/${group.id}`, { name: "Research" });
  await admin("PATCH", `/users/${sam.id}`, { enabled: false });
  await until("one member", async () => (await members("Research")).length === 1);
  await until("the new name", async () => (await account("lee"))?.name?.givenName === "Lee");
  assert.equal((await account("lee")).id, created.id);
  assert.equal((await account("sam")).active, false);

  await admin("DELETE", `/users/${sam.id}`);
  await until("the deletion", async () => !(await account("sam")));

  await app.stop();
  await createUser(mortise, "noor");
  await until("a held queue", async () => (await admin("GET", "/listeners/app/backlog")).failure);

  // It keeps its data in memory, so it comes back empty.
  await startApp();
  await until("the event that waited", () => account("noor"));
  await admin("POST", "/jobs/listener:app/run");
  await until("the reconciliation", async () => (await members("Research")).length === 1);
  assert.equal((await members("Research"))[0].value, (await account("lee")).id);
});
