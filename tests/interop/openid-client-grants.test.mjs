// npm's `openid-client` at the token endpoint: the other grants, client authentication, introspection and revocation.

import assert from "node:assert/strict";
import test from "node:test";

import { exportJWK, generateKeyPair } from "jose";
import * as oidc from "openid-client";

import { FormBrowser } from "./support/form-browser.mjs";
import { serve } from "./support/mortise.mjs";
import { PASSWORD, createUser, identityAt } from "./support/people.mjs";
import { tokenIssuer } from "./support/providers/issuer.mjs";
import { SECRET, relyingParty, typePassword } from "./support/relying-party.mjs";
import { clientSite, json, site } from "./support/site.mjs";

const [ORDERS, BILLING] = ["https://orders.example.org/", "https://billing.example.org/"];
const EXCHANGE = "urn:ietf:params:oauth:grant-type:token-exchange";

test("grants", async (t) => {
  const [app, ci, pair] = [await clientSite(t), await tokenIssuer(t), await generateKeyPair("ES256")];
  const jwks = { keys: [{ ...(await exportJWK(pair.publicKey)), kid: "one" }] };
  const keyServer = await site(t, { "GET /keys": () => json(jwks) });
  const mortise = await serve(
    t,
    `
    [[strategies]]
    id = "password"
    plugin = "userpass"

    [[strategies]]
    id = "ci"
    plugin = "jwt"
    provision = true
    config = { ${ci.keys} }

    [[roles]]
    id = "editor"

    [[clients]]
    id = "web"
    secret = "${SECRET}"
    grants = ["authorization_code", "refresh_token", "client_credentials", "password", "token_exchange"]
    scopes = ["openid", "profile", "email", "roles", "read"]
    redirect_uris = ["${app.url}/callback"]
    resources = ["${ORDERS}", "${BILLING}"]
    exchange_instances = ["ci"]

    [[clients]]
    id = "api"
    secret = "${SECRET}"

    [[clients]]
    id = "tv"
    grants = ["device_code", "refresh_token"]

    [[clients]]
    id = "keys-by-url"
    grants = ["client_credentials"]
    jwks_uri = "${keyServer.url}/keys"`,
  );
  const party = (id, auth) => relyingParty(mortise.issuer, id, app, { auth });
  const [web, api, ada] = [await party("web"), await party("api"), await createUser(mortise, "ada")];
  const introspect = (token) => oidc.tokenIntrospection(api.config, token);

  await t.test("client credentials, with the secret in the header or in the body", async () => {
    for (const { config } of [web, await party("web", oidc.ClientSecretPost(SECRET))]) {
      const tokens = await oidc.clientCredentialsGrant(config, { scope: "read" });
      const { sub, scope } = await web.verify(tokens.access_token);
      assert.deepEqual([sub, scope, tokens.refresh_token, tokens.id_token], ["web", "read", undefined, undefined]);
    }
    const { config } = await party("web", oidc.ClientSecretPost("wrong"));
    await assert.rejects(oidc.clientCredentialsGrant(config), { status: 401 });
    await assert.rejects(oidc.clientCredentialsGrant(api.config), { error: "unauthorized_client" });
  });

  await t.test("private_key_jwt, with the keys registered or at a URL", async () => {
    await mortise.admin("POST", "/v1/admin/clients", { id: "keys-inline", grants: ["client_credentials"], jwks });
    const stranger = await generateKeyPair("ES256");
    for (const id of ["keys-inline", "keys-by-url"]) {
      async function grant(key, claims) {
        const options = { [oidc.modifyAssertion]: (_, payload) => Object.assign(payload, claims) };
        const client = await party(id, oidc.PrivateKeyJwt({ key, kid: "one" }, options));
        return client.verify((await oidc.clientCredentialsGrant(client.config)).access_token);
      }
      assert.equal((await grant(pair.privateKey, { jti: "once" })).sub, id);
      await assert.rejects(grant(pair.privateKey, { jti: "once" }), { status: 401 });
      await assert.rejects(grant(pair.privateKey, { aud: ORDERS }), { status: 401 });
      await assert.rejects(grant(stranger.privateKey), { status: 401 });
    }
  });

  await t.test("the password grant", async () => {
    const grant = (password) =>
      oidc.genericGrantRequest(web.config, "password", { username: "ada", password, scope: "openid" });
    assert.equal((await grant(PASSWORD)).claims().sub, ada.id);
    await assert.rejects(grant("wrong"), { error: "invalid_grant", status: 400 });
  });

  await t.test("the device grant, allowed on one device and declined on another", async () => {
    const { config } = await party("tv", oidc.None());
    const poll = ({ device_code }) =>
      oidc.genericGrantRequest(config, "urn:ietf:params:oauth:grant-type:device_code", { device_code });
    const begin = () => oidc.initiateDeviceAuthorization(config, { scope: "openid" });
    const [allowed, declined, browser] = [await begin(), await begin(), new FormBrowser()];
    const polling = oidc.pollDeviceAuthorizationGrant(config, allowed, undefined, { signal: t.signal });
    await assert.rejects(poll(declined), { error: "authorization_pending" });
    await assert.rejects(poll(declined), { error: "slow_down" });

    const entry = await browser.open(allowed.verification_uri);
    assert.equal((await entry.press("Continue", { user_code: "AAAA-AAAA" })).status, 400);
    const signIn = await entry.press("Continue", { user_code: allowed.user_code.toLowerCase().replace("-", " ") });
    const question = await typePassword(signIn, "ada");
    assert.ok(question.text.includes(allowed.user_code));
    assert.equal((await question.press("Allow")).title, "Your device is signed in");
    await (await (await browser.open(declined.verification_uri_complete)).press("Continue")).press("Decline");

    assert.equal((await oidc.refreshTokenGrant(config, (await polling).refresh_token)).claims().sub, ada.id);
    await assert.rejects(poll(allowed), { error: "invalid_grant" });
    await assert.rejects(poll(declined), { error: "access_denied" });
  });

  await t.test("a resource indicator sets the audience, within what was granted", async () => {
    const audienceOf = async (tokens) => (await web.verify(tokens.access_token, { audience: undefined })).aud;
    assert.equal(await audienceOf(await oidc.clientCredentialsGrant(web.config, { resource: BILLING })), BILLING);
    const unlisted = { resource: "https://other.example.org/" };
    await assert.rejects(oidc.clientCredentialsGrant(web.config, unlisted), { error: "invalid_target" });
    await assert.rejects(web.signIn("ada", unlisted), { error: "invalid_target" });

    const tokens = await web.signIn("ada", { resource: ORDERS });
    const refresh = (resource) => oidc.refreshTokenGrant(web.config, tokens.refresh_token, { resource });
    assert.equal(await audienceOf(tokens), ORDERS);
    await assert.rejects(refresh(BILLING), { error: "invalid_target" });
    assert.equal(await audienceOf(await refresh(ORDERS)), ORDERS);
  });

  await t.test("another issuer's token is exchanged for one of ours", async () => {
    async function exchange(client, claims) {
      const subject_token = await ci.sign({ sub: "pipeline-7", ...claims });
      const request = { subject_token, subject_token_type: "urn:ietf:params:oauth:token-type:jwt", resource: ORDERS };
      return oidc.genericGrantRequest(client.config, EXCHANGE, request);
    }
    const tokens = await exchange(web);
    assert.equal(tokens.issued_token_type, "urn:ietf:params:oauth:token-type:access_token");
    const { sub } = await web.verify(tokens.access_token, { audience: ORDERS });
    assert.equal((await identityAt(mortise, sub, "ci")).subject, "pipeline-7");
    await assert.rejects(exchange(web, { aud: "someone-else" }), { error: "invalid_request" });
    await assert.rejects(exchange(api), { error: "unauthorized_client" });
  });

  await t.test("introspection follows a role change and a ban at once", async () => {
    const { id } = await createUser(mortise, "bob");
    const tokens = await web.signIn("bob", { scope: "openid roles" });
    const { active, sub, client_id, roles } = await introspect(tokens.access_token);
    assert.deepEqual([active, sub, client_id, roles], [true, id, "web", ["user"]]);
    for (const other of [tokens.id_token, tokens.refresh_token, "nonsense"]) {
      assert.deepEqual(await introspect(other), { active: false });
    }
    await mortise.admin("PATCH", `/v1/admin/users/${id}`, { roles: ["editor"] });
    assert.deepEqual((await introspect(tokens.access_token)).roles, ["editor"]);
    await mortise.admin("PATCH", `/v1/admin/users/${id}`, { enabled: false });
    assert.deepEqual(await introspect(tokens.access_token), { active: false });
  });

  await t.test("revoking an access token ends it alone, and a refresh token its whole grant", async () => {
    const first = await web.signIn("ada");
    await assert.rejects(oidc.tokenRevocation(api.config, first.access_token), { error: "unauthorized_client" });
    await oidc.tokenRevocation(web.config, first.access_token);
    await assert.rejects(oidc.fetchUserInfo(web.config, first.access_token, ada.id), { status: 401 });

    const second = await oidc.refreshTokenGrant(web.config, first.refresh_token);
    assert.equal((await oidc.tokenIntrospection(web.config, second.refresh_token)).active, true);
    await oidc.tokenRevocation(web.config, second.refresh_token);
    assert.deepEqual(await introspect(second.access_token), { active: false });
    await assert.rejects(oidc.refreshTokenGrant(web.config, second.refresh_token), { error: "invalid_grant" });
    await oidc.tokenRevocation(web.config, "unknown");
  });
});
