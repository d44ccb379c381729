// One provider token, whose refresh token works once, wanted on two nodes that share a PostgreSQL.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";

import { flowApp, instance } from "./support/flow-app.mjs";
import { newMasterKey, prepareNode } from "./support/nodes.mjs";
import { identityAt } from "./support/people.mjs";
import { postgres } from "./support/postgres.mjs";
import { until } from "./support/process.mjs";
import { gitHub } from "./support/providers/github.mjs";

const ROUTE = "POST /login/oauth/access_token";
const EACH = 25;

test("requests for an expired token, spread over two nodes, cause one refresh", async (t) => {
  const nodes = [];
  // Before their database.
  t.after(() => Promise.all(nodes.map((node) => node.stop())));
  const [github, database] = await Promise.all([gitHub(t), postgres(t)]);
  const env = { MORTISE_DATABASE_URL: database.url, MORTISE_MASTER_KEY: newMasterKey() };
  const config = `outbound.timeout = "1m"
    plugins.wall_time = "1m"
    registration.open = true
    ${instance("github", "github", github.keys)}`;
  const app = await flowApp(t, config, { env });
  const first = app.mortise;
  const second = await prepareNode(t, readFileSync(first.file), { env: { ...env, MORTISE_ISSUER: first.issuer } });
  nodes.push(first, second);
  await second.start();
  const token = first.run("admin-token").trim();

  // Only the first token is short-lived. Its refresh, whoever begins it, gets no answer until `answer` is called.
  const account = github.account("ada", { tokenSeconds: 1 });
  let answer;
  const answered = new Promise((done) => (answer = done));
  const isRefresh = ({ params }) => params.grant_type === "refresh_token";
  async function holding(request, usual) {
    if (isRefresh(request)) {
      account.tokenSeconds = 3600;
      await answered;
    }
    return usual(request);
  }
  const refreshes = () => github.seen(ROUTE).filter(isRefresh).length;

  await github.answering(ROUTE, holding, async () => {
    const user = (await app.register(await app.redirect("github", "register-sync"), "ada")).claims.sub;
    const path = `/v1/admin/users/${user}/identities/${(await identityAt(first, user, "github")).id}/vault/check`;
    const check = async (node) => (await node.call("POST", path, { token })).body;
    await sleep(1100);

    const replies = Promise.all(nodes.flatMap((node) => Array.from({ length: EACH }, () => check(node))));
    await until("a refresh", refreshes);
    // While the provider's answer is held, only the other node has a reason to ask for a lease that is taken.
    const lease = "SELECT xmax FROM leases WHERE name LIKE 'vault/%'";
    const taken = await database.sql(lease);
    await until("the other node to want it too", async () => refreshes() > 1 || (await database.sql(lease)) !== taken);
    answer();

    assert.deepEqual(await replies, Array(2 * EACH).fill({ vault: "connected" }));
    assert.deepEqual(await Promise.all(nodes.map(check)), Array(2).fill({ vault: "connected" }));
    assert.equal(refreshes(), 1);
  });
});
