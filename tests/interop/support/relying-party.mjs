// `openid-client`, set up as its manual says, with the signatures of ID tokens checked too.

import { createRemoteJWKSet, jwtVerify } from "jose";
import * as oidc from "openid-client";

import { FormBrowser } from "./form-browser.mjs";
import { PASSWORD } from "./people.mjs";

export const SECRET = "a secret: with+characters/that need%encoding";

export async function relyingParty(issuer, id, app, { auth = oidc.ClientSecretBasic(SECRET), algorithm } = {}) {
  const execute = [oidc.allowInsecureRequests, oidc.enableNonRepudiationChecks];
  const config = await oidc.discovery(new URL(issuer), id, undefined, auth, { execute, algorithm });
  const keys = createRemoteJWKSet(new URL(config.serverMetadata().jwks_uri));

  /** An authorization request: its `url`, and `finish`, which redeems the answer. */
  async function begin(more, build = oidc.buildAuthorizationUrl) {
    const [verifier, state, nonce] = [oidc.randomPKCECodeVerifier(), oidc.randomState(), oidc.randomNonce()];
    const parameters = new URLSearchParams({
      redirect_uri: `${app.url}/callback`,
      scope: "openid profile email",
      code_challenge: await oidc.calculatePKCECodeChallenge(verifier),
      code_challenge_method: "S256",
      state,
      nonce,
      ...more,
    });
    const maxAge = more?.max_age && Number(more.max_age);
    const checks = { pkceCodeVerifier: verifier, expectedState: state, expectedNonce: nonce, maxAge };
    const finish = (answer, extra) => oidc.authorizationCodeGrant(config, answer, checks, extra);
    return { url: await build(config, parameters), checks, finish };
  }

  /** The whole code flow. The password is typed only if it is asked for. */
  async function signIn(username, more, browser = new FormBrowser()) {
    const { url, finish } = await begin(more);
    const page = await browser.open(url);
    return finish((page.title === "Sign in" ? await typePassword(page, username) : page).url);
  }

  /** What a service makes of a token, by the published keys alone (RFC 9068 §4). */
  const verify = async (token, expected) =>
    (await jwtVerify(token, keys, { issuer, audience: id, typ: "at+jwt", ...expected })).payload;

  return { config, begin, signIn, verify };
}

export const typePassword = (page, username) => page.press("Sign in", { username, password: PASSWORD });
