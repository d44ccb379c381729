// The OAuth clients that Mortise and its peer both have, and their calls.

import assert from "node:assert/strict";

export const SECRET = "a-secret-for-the-benchmarks-only";
export const AUDIENCE = "https://api.example.org";
export const FORM = "application/x-www-form-urlencoded";

/** Each has the name of the algorithm of its access tokens. */
export const ALGORITHMS = ["ES256", "RS256"];
/** Of the live tokens. The others have only `read`, and none has `openid`, so each reply takes one signature. */
export const LIVE_SCOPE = "profile email read";

export const basic = (client) => `Basic ${btoa(`${client}:${SECRET}`)}`;

export async function fetchJson(url, options) {
  const response = await fetch(url, options);
  const text = await response.text();
  assert(response.ok, `${url} answered ${response.status} ${text}`);
  return JSON.parse(text);
}

export const headerOf = (jwt) => jwt.split(".")[0];

/** Asks a token endpoint, and checks that the access token has the client's algorithm. */
export async function fetchTokens(url, client, form) {
  const request = { method: "POST", headers: { authorization: basic(client) }, body: new URLSearchParams(form) };
  const tokens = await fetchJson(url, request);
  assert.equal(JSON.parse(Buffer.from(headerOf(tokens.access_token), "base64url")).alg, client);
  return tokens;
}

/** Calls `work` with each index below `total`, several at a time. */
export async function times(total, work) {
  let next = 0;
  const worker = async () => {
    while (next < total) await work(next++);
  };
  await Promise.all(Array.from({ length: 16 }, worker)).finally(() => (next = total));
}
