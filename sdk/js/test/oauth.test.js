import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import test from "node:test";

import { OAuthClient, REDIRECT_STRATEGY, authenticated, definePlugin } from "mortise-sdk";
import { instance } from "mortise-sdk/testing";

const TOKEN_URL = "https://op.example/token";

const client = new OAuthClient({
  clientId: "app",
  clientSecret: "s e:c",
  auth: "basic",
  authorizeUrl: "https://op.example/authorize?p=1",
  tokenUrl: TOKEN_URL,
  scopes: ["openid"],
  issuers: ["https://op.example"],
  params: { state: "the author's" },
});

const plugin = definePlugin({
  name: "example",
  version: "1.0.0",
  can: REDIRECT_STRATEGY,
  needs: ["http"],
  reaches: ["op.example:443"],
  step: (_, step) => client.signIn(step, ({ tokens }) => authenticated("ada", { providerTokens: tokens })),
  refresh: (_, tokens) => client.refresh(tokens),
  sites: () => [],
  testConnection: async (_, { callbackUrl }) => [await client.testCredentials(callbackUrl)],
});

/** @param {import("mortise-sdk/testing").ScriptedReply} reply */
function provider(reply) {
  const kit = instance(plugin);
  kit.on("POST", TOKEN_URL, reply);
  return kit;
}

test("a code is exchanged with the verifier of its challenge", async () => {
  const kit = provider({ body: "access_token=a&scope=repo%2Cgist&expires_in=60" });
  const flow = kit.signIn();
  const query = new URL((await flow.start()).redirect?.url ?? "").searchParams;
  assert.equal(query.getAll("state").length, 1);
  assert.notEqual(query.get("state"), "the author's");
  assert(query.get("nonce"));

  const tokens = (await flow.oauthCallback({ code: "c" })).authenticated?.providerTokens;
  assert.deepEqual([tokens?.accessToken, tokens?.scopes, tokens?.expiresIn], ["a", ["repo", "gist"], 60]);
  const [{ body, headers }] = kit.requests;
  const verifier = new URLSearchParams(body).get("code_verifier") ?? "";
  assert.equal(createHash("sha256").update(verifier).digest("base64url"), query.get("code_challenge"));
  assert.equal(headers.authorization, `Basic ${btoa("app:s+e%3Ac")}`);
});

test("a callback that does not fit exchanges nothing", async () => {
  const kit = provider({ json: { access_token: "a" } });
  const flow = kit.signIn();
  assert.equal((await flow.oauthCallback({ code: "c" })).denied?.reason, "not-allowed");
  await flow.start();
  await assert.rejects(flow.callback("code=c&state=other"), /another sign-in/);
  await assert.rejects(flow.oauthCallback({ code: "c", iss: "https://other.example" }), /another issuer/);
  await assert.rejects(flow.oauthCallback({ code: "c", error: "A Secret" }), /reports an unknown error/);
  await assert.rejects(flow.oauthCallback({ code: "" }), /neither a code nor an error/);
  assert.equal((await flow.oauthCallback({ error: "access_denied" })).denied?.reason, "cancelled");
  assert.deepEqual(kit.requests, []);
});

test("only a verdict on the refresh token kills it", async () => {
  const tokens = { accessToken: "stale", refreshToken: "old" };
  assert.equal((await provider({ json: { access_token: "a" } }).refresh(tokens)).refreshToken, "old");
  for (const [status, json, name] of /** @type {const} */ ([
    [400, { error: "invalid_grant" }, "CredentialsDead"],
    [401, { error: "invalid_client" }, "BadConfiguration"],
    [429, { error: "invalid_grant" }, "RetryAfter"],
    [503, { error: "invalid_grant" }, "Unavailable"],
    [200, { access_token: "a\r\nb" }, "Unavailable"],
    [200, { access_token: "a", token_type: "DPoP" }, "Unavailable"],
  ])) {
    await assert.rejects(provider({ status, json }).refresh(tokens), { name });
  }
});

test("a test tells a refused code from a rejected client", async () => {
  assert.equal(
    (await provider({ status: 400, json: { error: "invalid_grant" } }).testConnection())[0].outcome,
    "passed",
  );
  assert.equal(
    (await provider({ status: 401, json: { error: "invalid_client" } }).testConnection())[0].outcome,
    "failed",
  );
});
