// Provider tokens that expire, at providers whose refresh tokens work once.

import assert from "node:assert/strict";
import { readFileSync, readdirSync } from "node:fs";
import { join } from "node:path";
import test from "node:test";
import { setTimeout as sleep } from "node:timers/promises";

import { flowApp, instance } from "./support/flow-app.mjs";
import { identityAt } from "./support/people.mjs";
import { until } from "./support/process.mjs";
import { gitHub } from "./support/providers/github.mjs";
import { jiraCloud, jiraDataCenter } from "./support/providers/jira.mjs";
import { DROP, html, json } from "./support/site.mjs";

test("the vault", async (t) => {
  const [github, cloud, center] = await Promise.all([gitHub(t), jiraCloud(t), jiraDataCenter(t)]);
  const providers = {
    github: { ...github, route: "POST /login/oauth/access_token" },
    cloud: { ...cloud, ...cloud.auth, route: "POST /oauth/token" },
    center: { ...center, route: "POST /jira/rest/oauth2/latest/token" },
  };
  const app = await flowApp(
    t,
    `registration = { open = true }
    ${instance("github", "github", github.keys)}
    ${instance("cloud", "jira", cloud.keys)}
    ${instance("center", "jira", center.keys)}`,
  );
  const { mortise } = app;
  const expiry = () => sleep(1100);

  /**
   * A new user whose first token lasts a second, and each later one `laterSeconds`. They are erased after `t`, so that
   * no later test sees their refreshes. The server's own periodic refresh may come at any moment from the grant on.
   */
  async function connect(t, id, laterSeconds = 1) {
    const [provider, account] = [providers[id], providers[id].account(id, { tokenSeconds: 1 })];
    let earlier;
    function granting(request, usual) {
      const reply = usual(request);
      earlier ??= provider.seen(provider.route).length;
      account.tokenSeconds = laterSeconds;
      return reply;
    }
    const tokens = await provider.answering(provider.route, granting, () => app.redirect(id, "register-sync"));
    const user = (await app.register(tokens, id)).claims.sub;
    t.after(() => mortise.admin("DELETE", `/v1/admin/users/${user}`));
    const path = `/v1/admin/users/${user}/identities/${(await identityAt(mortise, user, id)).id}/vault/check`;
    return {
      account,
      path,
      check: async () => (await mortise.admin("POST", path)).body,
      state: async () => (await identityAt(mortise, user, id)).vault,
      refreshes: () => provider.seen(provider.route).slice(earlier),
    };
  }

  async function refreshing(t, id, provider) {
    await t.test("50 requests for an expired token cause one refresh", async (t) => {
      const { check, refreshes } = await connect(t, id, 3600);
      const slowly = (request, usual) => sleep(300).then(() => usual(request));
      const replies = await provider.answering(provider.route, slowly, async () => {
        await expiry();
        return Promise.all(Array.from({ length: 50 }, check));
      });
      assert.deepEqual(replies, Array(50).fill({ vault: "connected" }));
      assert.equal(refreshes().length, 1);
    });

    await t.test("tokens rotate, die when the grant does, and can be connected again", async (t) => {
      const { account, check, state, refreshes } = await connect(t, id);
      for (const round of [1, 2]) {
        await expiry();
        assert.deepEqual(await check(), { vault: "connected" });
        assert.ok(refreshes().length >= round);
      }
      provider.grants.revoke(account);
      // Waits for a periodic refresh that the provider had answered already.
      await check();
      await expiry();
      assert.deepEqual(await check(), { vault: "reconnect" });
      const asked = refreshes().length;
      assert.deepEqual(
        [await check(), await state(), refreshes().length],
        [{ vault: "reconnect" }, "reconnect", asked],
      );

      await app.redirect(id, "register-sync");
      assert.deepEqual(await check(), { vault: "connected" });
    });
  }

  await t.test("at each provider", { concurrency: true }, (t) =>
    Promise.all(Object.entries(providers).map(([id, provider]) => t.test(id, (t) => refreshing(t, id, provider)))),
  );

  const { route } = providers.github;

  await t.test("an outage or a rejected client kills no token", async (t) => {
    const { check, state } = await connect(t, "github");
    await expiry();
    for (const reply of [
      DROP,
      html("Unicorn!", 503),
      html("nonsense"),
      json({ error: "incorrect_client_credentials" }),
    ]) {
      // The server's own periodic refresh may just have renewed them.
      const failure = () => until("a refresh to fail", async () => (await check()).code);
      assert.equal(await github.answering(route, reply, failure), "unavailable");
      assert.equal(await state(), "connected");
    }
    assert.deepEqual(await check(), { vault: "connected" });
  });

  await t.test("a refresh is finished although its request is cancelled", async (t) => {
    const { account, path, check, refreshes } = await connect(t, "github");
    const [request, headers] = [
      new AbortController(),
      { authorization: `Bearer ${mortise.run("admin-token").trim()}` },
    ];
    let earlier;
    async function cancelling(incoming, usual) {
      earlier ??= refreshes().length - 1;
      account.tokenSeconds = 3600;
      const reply = usual(incoming);
      request.abort();
      return sleep(300, reply);
    }
    await github.answering(route, cancelling, async () => {
      const ask = () => fetch(mortise.issuer + path, { method: "POST", headers, signal: request.signal });
      const untilCancelled = until("a refresh", async () => void (await (await ask()).text()));
      await assert.rejects(untilCancelled, { name: "AbortError" });
    });
    assert.deepEqual([await check(), refreshes().length - earlier], [{ vault: "connected" }, 1]);
  });

  await t.test("tokens are refreshed unasked, and are in neither the database's files nor the log", async (t) => {
    const { refreshes } = await connect(t, "github");
    await until("a refresh", () => refreshes().length);
    const folder = join(mortise.folder, "data");
    const files = readdirSync(folder, { withFileTypes: true }).filter((entry) => entry.isFile());
    const stored = files.map(({ name }) => readFileSync(join(folder, name), "latin1")).join("");
    assert.ok(stored.includes("github@example.org"));
    assert.equal(/(access|refresh)-[\da-f]{8}-/.exec(stored + mortise.output())?.[0], undefined);
  });
});
