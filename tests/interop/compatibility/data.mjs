// What must hold of a release's data, in whichever form it came, once today's server runs on it.

import assert from "node:assert/strict";
import { existsSync, readFileSync, readdirSync } from "node:fs";
import { join } from "node:path";

import { claimsOf } from "../support/installation.mjs";
import { until } from "../support/process.mjs";
import { routesOf, totpCode } from "./populate.mjs";
import { losses, ok, reader } from "./shown.mjs";
import { TOKENS, frozenTracker } from "./tracker.mjs";

function firstMail(data) {
  const folder = join(data, "mail");
  const name = existsSync(folder) && readdirSync(folder).find((name) => name.endsWith(".eml"));
  return name && readFileSync(join(folder, name), "utf8").replaceAll("=\r\n", "").replaceAll("=3D", "=");
}

export async function checkData(t, release, site) {
  const secrets = release.json("test-only-secrets.json");
  const { ada, password, client } = secrets;
  const { hub, issues } = await frozenTracker(t);
  // The data names the ports of back then. The issuer is only a name, and the tracker gets its requests as the proxy.
  const server = await site.start(t, { MORTISE_ISSUER: secrets.issuer, MORTISE_OUTBOUND_PROXY: hub.origin });
  const { admin, attempt, form, get, post, signIn } = routesOf(server);
  const answer = ({ continuation_token }, code) => post("/v1/auth/continue", { continuation_token, fields: { code } });

  await t.test("all that the API showed is still there", async () => {
    const [read, lost] = [reader(server), []];
    for (const [path, old] of Object.entries(release.json("shown.json.gz"))) {
      lost.push(...losses(path, old, (await read(path)).body));
    }
    assert.deepEqual(lost, []);
  });

  await t.test("the password and the second factor work", async () => {
    const { body } = await signIn("ada", password);
    assert.equal(body.challenge?.stage, "second_factor", JSON.stringify(body));
    assert.equal((await answer(body, totpCode(ada.totp_key, 1))).user.id, ada.id);
  });

  await t.test("an unfinished sign-in is finished with a recovery code", async () => {
    assert.equal((await answer(ada, ada.recovery_code)).user.id, ada.id);
  });

  await t.test("the refresh token works, the hook runs, and a spent token stays spent", async () => {
    const claims = claimsOf((await post("/v1/auth/refresh", { refresh_token: ada.refresh_token })).access_token);
    assert.deepEqual([claims.sub, claims.acr, claims.region], [ada.id, "2", "eu"]);
    assert.equal((await attempt("/v1/auth/refresh", { refresh_token: ada.spent_refresh_token })).status, 401);
  });

  await t.test("the client's secret and its access token work", async () => {
    const { access_token } = ok(await form("/oauth/token", { ...client, grant_type: "client_credentials" }));
    assert.equal(claimsOf(access_token).sub, client.client_id);
    assert.equal(ok(await form("/oauth/introspect", { ...client, token: secrets.access_token })).active, true);
  });

  await t.test("an approved device gets its tokens, and the consent stands", async () => {
    const grant = { grant_type: "urn:ietf:params:oauth:grant-type:device_code", device_code: secrets.device_code };
    const { id_token } = ok(await form("/oauth/token", { ...client, ...grant }));
    assert.equal(claimsOf(id_token).preferred_username, "bo");
    const { items } = await get("/v1/auth/consents", ok(await signIn("bo", password)).access_token);
    assert.deepEqual(
      items.map((consent) => consent.client),
      [client.client_id],
    );
  });

  await t.test("a lockout lasts, and an erased user's id stays taken", async () => {
    assert.equal((await signIn("cy", password)).status, 429);
    assert.equal(
      (await server.admin("POST", "/v1/admin/users", { id: secrets.erased_user, username: "di" })).status,
      409,
    );
  });

  await t.test("a queued invitation is sent, and its link works", async () => {
    const [, token] = /token=([\w-]+)/.exec(await until("the invitation", () => firstMail(site.data)));
    await post("/v1/auth/set-password", { token, password });
    ok(await attempt("/v1/auth/login", { email: "eve@example.org", password }));
  });

  await t.test("the other tenants' passwords and tokens work", async () => {
    assert.equal(ok(await signIn("hank", password, "/t/globex")).user.username, "hank");
    const { owner, token, user_token } = secrets.tenant_api;
    await post("/tenant/login", owner);
    assert.equal((await post("/auth/verify", { token: user_token }, token)).decoded.sub, "42");
    await post("/auth", { login: "jo", password, deviceId: "laptop" }, token);
  });

  await t.test("the vault gives out its token", async () => {
    const path = `/syncApi/getIMSToken?imsUser=${secrets.ims_user}`;
    assert.equal((await get(path, "the secret of the sync workers")).token, TOKENS.human);
  });

  await t.test("the API token works, and sync goes on where it stopped", async () => {
    const project = "/v1/admin/ims-projects/website";
    hub.editIssue(issues[1], { title: "New logo" });
    await admin("PATCH", project, { enabled: true, threshold: 100 });
    const { outcome, error } = await until("a cycle of our own", async () => {
      const { status, body } = await server.admin("POST", `${project}/runs`, { full: true });
      return status !== 409 && body;
    });
    assert.deepEqual({ outcome, error }, { outcome: "done", error: null });
    const { items } = await get("/v1/trackables/website/issues", secrets.api_token);
    assert.deepEqual(items.map(({ title }) => title).sort(), ["Broken link", "New logo"]);
    const comments = await get(`/v1/trackables/website/issues/${items[0].id}/comments`, secrets.api_token);
    // The refused comment is only here. The one that was held has gone out, and has not come back as another.
    assert.deepEqual([comments.items.length, issues[0].comments.length], [3, 2]);
    assert.match(issues[0].comments[1].body, /Written before the upgrade/);
  });
}
