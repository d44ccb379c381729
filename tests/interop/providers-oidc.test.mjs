// The strategy `oidc`, against npm's `oidc-provider` and against a second Mortise.

import assert from "node:assert/strict";
import test from "node:test";

import { exportJWK, generateKeyPair } from "jose";
import Provider from "oidc-provider";

import { EVERYTHING, flowApp, instance } from "./support/flow-app.mjs";
import { FormBrowser } from "./support/form-browser.mjs";
import { serve } from "./support/mortise.mjs";
import { allUsers, createUser, identityAt } from "./support/people.mjs";
import { tokenIssuer } from "./support/providers/issuer.mjs";
import { SECRET, typePassword } from "./support/relying-party.mjs";
import { DROP, html, json, listen, redirect, site } from "./support/site.mjs";

/** A provider whose ID tokens are signed by `issuer`, and say whatever a test wants. */
async function pliantProvider(t, issuer) {
  const idToken = (nonce, claims, key) =>
    issuer.sign({ iss: server.url, sub: "someone", iat: Math.floor(Date.now() / 1000), nonce, ...claims }, key);
  const tokens = (claims, key) => async (request) =>
    json({ access_token: "opaque", token_type: "Bearer", id_token: await idToken(request.params.code, claims, key) });
  const server = await site(t, {
    "GET /.well-known/openid-configuration": () =>
      json({
        issuer: server.url,
        authorization_endpoint: `${server.url}/authorize`,
        token_endpoint: `${server.url}/token`,
        userinfo_endpoint: `${server.url}/userinfo`,
        jwks_uri: `${server.url}/keys`,
        id_token_signing_alg_values_supported: ["RS256"],
      }),
    "GET /authorize": ({ params }) => redirect(params.redirect_uri, { code: params.nonce, state: params.state }),
    "POST /token": tokens(),
    "GET /userinfo": () => json({ sub: "someone" }),
    "GET /keys": async () => json(await (await fetch(`${issuer.url}/keys`)).json()),
  });
  return { ...server, tokens };
}

test("oidc", async (t) => {
  const [node, upstream, pliant] = [await listen(t), await serve(t, ""), await pliantProvider(t, await tokenIssuer(t))];
  const oidc = (id, issuer, more = "", switches = "") => {
    const config = `issuer = "${issuer}", client_id = "mortise", client_secret = "${SECRET}" ${more}`;
    return instance(id, "oidc", config, `provision = true\n${switches}`);
  };
  const mapped = ', scopes = ["profile", "email", "realm"], claims = { groups = "realm_access.roles" }';
  const strict = ', client_auth = "body", required_claims = { name = "Dr trusted" }';
  const app = await flowApp(
    t,
    `${oidc("node", node.url, mapped)}
    ${oidc("trusted", node.url, strict, "trust_email = true")}
    ${oidc("upstream", upstream.issuer)}
    ${oidc("pliant", pliant.url)}`,
  );
  const { mortise } = app;
  const callbackOf = (id) => `${mortise.issuer}/authenticate/oauth/${id}/callback`;
  const begin = (id) => new FormBrowser().open(app.redirectUrl(id, "login", EVERYTHING));

  const { privateKey } = await generateKeyPair("RS256", { extractable: true });
  const claimsOf = (sub) => ({
    sub,
    name: `Dr ${sub}`,
    email: `${sub}@example.org`,
    realm_access: { roles: ["staff"] },
  });
  const provider = new Provider(node.url, {
    clients: [{ client_id: "mortise", client_secret: SECRET, redirect_uris: ["node", "trusted"].map(callbackOf) }],
    jwks: { keys: [await exportJWK(privateKey)] },
    ttl: { AccessToken: 600, Grant: 600, IdToken: 600, Interaction: 600, Session: 600 },
    pkce: { required: () => true },
    claims: { openid: ["sub"], profile: ["name"], email: ["email"], realm: ["realm_access"] },
    findAccount: (_, accountId) => ({ accountId, claims: () => claimsOf(accountId) }),
  });
  node.server.on("request", provider.callback());

  async function throughOidcProvider(id, login) {
    const consent = await (await begin(id)).press("Sign-in", { login, password: "any" });
    return app.arrive(await consent.press("Continue"));
  }

  await t.test("signs in at oidc-provider, with PKCE, userinfo and mapped claims", async () => {
    const { sub, name, email, email_verified, groups } = (await throughOidcProvider("node", "ada")).claims;
    assert.deepEqual([name, email, email_verified, groups], ["Dr ada", "ada@example.org", false, ["staff"]]);
    assert.equal((await identityAt(mortise, sub, "node")).subject, "ada");
    assert.equal((await throughOidcProvider("node", "ada")).claims.sub, sub);
  });

  await t.test("can require a claim, and trust the provider's addresses", async () => {
    assert.equal((await throughOidcProvider("trusted", "stranger")).error, "access_denied");
    assert.equal((await throughOidcProvider("trusted", "trusted")).claims.email_verified, true);
  });

  await t.test("signs in at a second Mortise, or is declined there", async () => {
    const client = { id: "mortise", secret: SECRET, redirect_uris: [callbackOf("upstream")], consent: true };
    assert.equal((await upstream.admin("POST", "/v1/admin/clients", client)).status, 201);
    const { id } = await createUser(upstream, "grace");
    const answer = async (button) =>
      app.arrive(await (await typePassword(await begin("upstream"), "grace")).press(button));
    assert.equal((await answer("Decline")).error, "access_denied");
    const { sub, preferred_username, email_verified } = (await answer("Allow")).claims;
    assert.deepEqual([preferred_username, email_verified], ["grace", true]);
    assert.equal((await identityAt(mortise, sub, "upstream")).subject, id);
  });

  await t.test("the test tells a right client secret from a wrong one at both", async () => {
    for (const issuer of [node.url, upstream.issuer]) {
      for (const [client_secret, expected] of [
        [SECRET, "passed"],
        ["mistyped-secret", "failed"],
      ]) {
        const unsaved = { id: "new", plugin: "oidc", config: { issuer, client_id: "mortise", client_secret } };
        const { body } = await mortise.admin("POST", "/v1/admin/strategy-tests", unsaved);
        const { outcome } = body.checks.find(({ name }) => name === "Client ID and secret");
        assert.deepEqual([body.passed, outcome], [expected === "passed", expected], JSON.stringify(body));
      }
    }
  });

  // Discovery comes first, since a good document is cached.
  const [DISCOVERY, TOKEN] = ["GET /.well-known/openid-configuration", "POST /token"];
  const renamed = (request, usual) => json({ ...JSON.parse(usual(request).body), issuer: node.url });
  for (const [what, route, reply] of [
    ["no discovery", DISCOVERY, DROP],
    ["a page for a discovery document", DISCOVERY, html("<h1>Welcome to nginx</h1>")],
    ["a document of another issuer", DISCOVERY, renamed],
    ["no ID token", TOKEN, json({ access_token: "opaque", token_type: "Bearer" })],
    ["another nonce", TOKEN, pliant.tokens({ nonce: "other" })],
    ["another audience", TOKEN, pliant.tokens({ aud: "other" })],
    ["another issuer", TOKEN, pliant.tokens({ iss: node.url })],
    ["an expired ID token", TOKEN, pliant.tokens({ exp: 1 })],
    ["another key", TOKEN, pliant.tokens({}, privateKey)],
    ["someone else's userinfo", "GET /userinfo", json({ sub: "someone-else" })],
  ]) {
    await t.test(`${what} gives a clear error and makes nothing`, async () => {
      const before = await allUsers(mortise);
      const { error, error_description } = await pliant.answering(route, reply, () => app.redirect("pliant"));
      assert.equal(error, "temporarily_unavailable", error_description);
      assert.match(error_description, /^pliant is unavailable/);
      assert.deepEqual(await allUsers(mortise), before);
    });
  }

  await t.test("the same provider signs in once it behaves", async () => {
    const { claims } = await app.redirect("pliant");
    assert.equal((await identityAt(mortise, claims.sub, "pliant")).subject, "someone");
  });
});
