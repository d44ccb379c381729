// Each kind of work, as a trial for `medians`. A target has a `url`, and a site's `bases`, `live` and `chains`.

import { setTimeout as sleep } from "node:timers/promises";

import { AUDIENCE, FORM, basic, fetchJson, fetchTokens, times } from "./clients.mjs";
import { cycling, refreshing } from "./load.mjs";
import { closing, millisOf, seconds } from "./machine.mjs";
import { PASSWORD, usernameOf } from "./site.mjs";

export const HAS_TOKEN = ["body", '"access_token":"[%w_-]+%.[%w_-]+%.[%w_-]+"'];
export const SIGN_IN_CONNECTIONS = 4;
export const FLOOD = { signIns: 64, checks: 4 };
const SIGNERS = 16;
const GRANT = { grant_type: "client_credentials", scope: "read" };

export const grantRequest = (path, client) => ({
  path,
  authorization: basic(client),
  type: FORM,
  body: new URLSearchParams(GRANT),
});

export async function grants({ url, bases }, client) {
  await fetchTokens(`${url}/oauth/token`, client, GRANT);
  const requests = bases.map((base) => grantRequest(`${base}/oauth/token`, client));
  return cycling(url, requests, HAS_TOKEN);
}

export function introspections({ url, live }) {
  const request = ({ base, token }) => ({
    path: `${base}/oauth/introspect`,
    authorization: basic("RS256"),
    type: FORM,
    body: `token=${token}&token_type_hint=access_token`,
  });
  return cycling(url, live.map(request), ["body", '"active":true']);
}

export function checks({ url, live }, options) {
  const request = ({ base, token }) => ({
    method: "GET",
    path: `${base}/v1/auth/check?audience=${AUDIENCE}`,
    authorization: `Bearer ${token}`,
  });
  return cycling(url, live.map(request), ["x-auth-user", "."], options);
}

export const refreshes = ({ url, chains }) => refreshing(url, chains);

export async function signIns(site, options = { connections: SIGN_IN_CONNECTIONS }) {
  const requests = Array.from({ length: Math.min(SIGNERS, site.live.length) }, (_, user) => ({
    path: `${site.baseOf(user)}/v1/auth/login`,
    type: "application/json",
    body: JSON.stringify({ username: usernameOf(user), password: PASSWORD }),
  }));
  // This brings their hashes up to the default cost.
  await times(requests.length, (user) => {
    const { path, type, body } = requests[user];
    return fetchJson(site.url + path, { method: "POST", headers: { "content-type": type }, body });
  });
  return cycling(site.url, requests, HAS_TOKEN, options);
}

/** The p99 of forward-auth in milliseconds. The flood starts a second earlier, and ends a second later. */
export async function checksInFlood(site) {
  const flood = await signIns(site, { connections: FLOOD.signIns, duration: seconds + 2 });
  const p99 = checks(site, { connections: FLOOD.checks, figure: "p99" });
  const trial = async () => (await Promise.all([flood(), sleep(1000).then(p99)]))[1];
  return Object.assign(trial, { warmUp: p99.warmUp });
}

/** The milliseconds from starting the program to its first RS256 token. The site must not be served already. */
export function starts(site) {
  const isRefused = (error) => error.cause?.code === "ECONNREFUSED";
  async function firstToken(signal) {
    for (;;) {
      try {
        return await fetchTokens(`${site.url}/oauth/token`, "RS256", GRANT);
      } catch (error) {
        if (!isRefused(error)) throw error;
        await sleep(1, undefined, { signal });
      }
    }
  }
  return () =>
    closing(async (scope) => {
      const polling = new AbortController();
      scope.after(() => polling.abort());
      let listening;
      const millis = millisOf(() => {
        listening = site.serve(scope);
        return firstToken(polling.signal);
      });
      return (await Promise.all([millis, listening]))[0];
    });
}
