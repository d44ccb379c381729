// An app with its own sign-in screen, which uses the strategy flows.

import assert from "node:assert/strict";

import { decodeJwt } from "jose";

import { FormBrowser } from "./form-browser.mjs";
import { serve } from "./mortise.mjs";
import { PASSWORD } from "./people.mjs";
import { clientSite } from "./site.mjs";

const CREDENTIALS = { client_id: "front", client_secret: "the front end's secret" };

/** A `[[strategies]]` table. */
export const instance = (id, plugin, config = "", more = "") => `
  [[strategies]]
  id = "${id}"
  plugin = "${plugin}"
  config = { ${config} }
  ${more}`;

/** Serves `config` with a password instance and the app's client. `options` are those of `serve`. */
export async function flowApp(t, config, options) {
  const app = await clientSite(t);
  const redirect_uri = `${app.url}/callback`;
  const mortise = await serve(
    t,
    `${config}
    ${instance("password", "userpass")}
    [[clients]]
    id = "${CREDENTIALS.client_id}"
    secret = "${CREDENTIALS.client_secret}"
    grants = ["authorization_code", "refresh_token", "password", "client_credentials"]
    scopes = ["backend", "login", "openid", "profile", "email", "groups", "roles"]
    redirect_uris = ["${redirect_uri}"]`,
    options,
  );

  /** The reply's fields, with its `status` and the access token's `claims`. */
  async function token(path, fields) {
    const request = { method: "POST", body: new URLSearchParams({ ...CREDENTIALS, ...fields }) };
    const response = await fetch(mortise.issuer + path, request);
    const reply = await response.json();
    return { ...reply, status: response.status, claims: reply.access_token && decodeJwt(reply.access_token) };
  }

  function authorizeUrl(path, more) {
    const query = { client_id: CREDENTIALS.client_id, response_type: "code", redirect_uri, state: "ours", ...more };
    return `${mortise.issuer}${path}?${new URLSearchParams(query)}`;
  }

  /** What the app gets from a browser that has come back to it: tokens, or the error in the query. */
  function arrive(page) {
    assert.equal(page.url.origin, app.url, page.text);
    const { code, state } = page.query;
    assert.equal(state, "ours");
    return code
      ? token("/authenticate/oauth/token", { grant_type: "authorization_code", code, redirect_uri })
      : page.query;
  }

  const redirectUrl = (id, mode = "login", more) => authorizeUrl(`/authenticate/oauth/${id}/authorize/${mode}`, more);
  const post = (id, mode, fields) =>
    token(`/authenticate/oauth/${id}/token/${mode}`, { grant_type: "password", ...fields });
  const refresh = ({ refresh_token }) =>
    token("/authenticate/oauth/token", { grant_type: "refresh_token", refresh_token });

  /** Spends the register token in `tokens` at one of the routes under /login/registration. */
  function registration(route, tokens, fields, bearer) {
    assert.equal(tokens.scope, "login-register", JSON.stringify(tokens));
    const body = { register_token: tokens.access_token, ...fields };
    return mortise.call("POST", `/login/registration/${route}`, { body, token: bearer });
  }

  /** Makes a user for a register token, and returns their tokens. */
  async function register(tokens, username, more) {
    const { status, body } = await registration("self-register", tokens, { username, displayName: username, ...more });
    assert.equal(status, 201, JSON.stringify(body));
    return refresh(tokens);
  }

  return {
    mortise,
    redirect_uri,
    token,
    arrive,
    redirectUrl,
    post,
    refresh,
    registration,
    register,
    redirect: async (...flow) => arrive(await new FormBrowser().open(redirectUrl(...flow))),
    hostedPage: () => new FormBrowser().open(authorizeUrl("/oauth/authorize", { scope: "openid profile email" })),
    signIn: (username, more) => post("password", "login", { username, password: PASSWORD, ...more }),
  };
}

/** The scopes that put all that is known of a person into their token. */
export const EVERYTHING = { scope: "login profile email groups roles" };
