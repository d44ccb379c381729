// People who register, refresh and are revoked, with a record of what the server acknowledged to hold it to.

import assert from "node:assert/strict";
import { inspect } from "node:util";

export const PASSWORD = "walnut ferry at dawn";
export const WEB = { client_id: "web", client_secret: "web-secret" };
export const CALLBACK = "https://app.example.org/callback";

/** Hashes are cheap, so that a fault is likelier to meet a write. No token expires during a test. */
export const LEDGER_CONFIG = `
registration.open = true
argon2 = { memory_kib = 1024, iterations = 1 }

[[clients]]
id = "web"
secret = "web-secret"
grants = ["authorization_code", "password", "refresh_token"]
scopes = ["openid", "login"]
redirect_uris = ["${CALLBACK}"]
access_token_ttl = "1d"
refresh_retry_window = "10m"

[[clients]]
id = "operator"
secret = "operator-secret"
grants = ["client_credentials"]
scopes = ["admin"]
roles = ["admin"]
access_token_alg = "ES256"
access_token_ttl = "1d"
`;

/** The body of a reply that must have one of `statuses`. */
export function expect(reply, ...statuses) {
  if (statuses.includes(reply.status)) return reply.body;
  return assert.fail(`${reply.request} gave ${reply.status}, not ${statuses.join(" or ")}: ${inspect(reply.body)}`);
}

export function expectUnavailable(reply) {
  expect(reply, 503);
  assert.ok(reply.headers.has("retry-after"), `${reply.request} does not say when to retry: ${inspect(reply.body)}`);
}

export const grant = (call, grant_type, more) =>
  call("POST", "/oauth/token", { form: { ...WEB, grant_type, ...more } });
export const introspect = (call, token) => call("POST", "/oauth/introspect", { form: { ...WEB, token } });
export const isActive = async (call, token) => expect(await introspect(call, token), 200).active;

export async function operatorToken(call) {
  const operator = { client_id: "operator", client_secret: "operator-secret" };
  return expect(await grant(call, "client_credentials", operator), 200).access_token;
}

const register = (call, { email }) => call("POST", "/v1/auth/register", { json: { email, password: PASSWORD } });
const signIn = (call, { email }) => grant(call, "password", { username: email, password: PASSWORD, scope: "login" });
const refresh = (call, person) => grant(call, "refresh_token", { refresh_token: person.refreshToken });

const REVOCATIONS = {
  token: (call, person) => call("POST", "/oauth/revoke", { form: { ...WEB, token: person.refreshToken } }),
  own: (call, person) => call("POST", "/v1/auth/revoke-all", { token: person.accessToken }),
  sessions: (call, { id }, token) => call("DELETE", `/v1/admin/users/${id}/sessions`, { token }),
  user: (call, { id }, token) => call("PATCH", `/v1/admin/users/${id}`, { token, json: { enabled: false } }),
};

export class Ledger {
  /** How many writes of each kind the server has acknowledged during the load, and how many it has not. */
  counts = { registrations: 0, refreshes: 0, revocations: 0, unanswered: 0 };
  /** The people whose revocation was acknowledged, each with an `accessToken`. */
  revoked = [];
  #people = [];
  #audited = 0;
  #call;
  #admin;
  #onUnanswered;

  /** `onUnanswered` gets each reply with the status 0 or 503, which leaves open whether the write happened. */
  static async open(call, onUnanswered) {
    const ledger = new Ledger();
    [ledger.#call, ledger.#admin, ledger.#onUnanswered] = [call, await operatorToken(call), onUnanswered];
    return ledger;
  }

  /** One person registers, signs in and refreshes, and four in five are then revoked. No answer ends that early. */
  async live() {
    const number = this.#people.length;
    const person = { email: `person-${number}@example.org`, spent: [] };
    this.#people.push(person);

    const registered = this.#answer(await register(this.#call, person), 201);
    if (!registered) return;
    person.id = registered.body.user.id;
    this.counts.registrations++;

    const signedIn = this.#answer(await signIn(this.#call, person), 200);
    if (!signedIn) return;
    keep(person, signedIn.body);
    for (let left = 1 + (number % 3); left > 0; left--) {
      const refreshed = this.#answer(await refresh(this.#call, person), 200);
      if (!refreshed) return;
      keep(person, refreshed.body);
      this.counts.refreshes++;
    }

    person.revocation = Object.keys(REVOCATIONS)[number % 5];
    if (!person.revocation) return;
    if (!this.#answer(await REVOCATIONS[person.revocation](this.#call, person, this.#admin), 200, 204)) return;
    person.isRevoked = true;
    this.revoked.push(person);
    this.counts.revocations++;
  }

  /** Holds the server to all that it has said since the last audit. */
  async audit() {
    for (; this.#audited < this.#people.length; this.#audited++) await this.#check(this.#people[this.#audited]);
  }

  /** The same from the start, since a later fault could undo an earlier write. */
  async auditAll() {
    this.#audited = 0;
    await this.audit();
  }

  #answer(reply, ...statuses) {
    if (reply.status === 0 || reply.status === 503) {
      this.counts.unanswered++;
      return void this.#onUnanswered(reply);
    }
    expect(reply, ...statuses);
    return reply;
  }

  async #check(person) {
    const [call, who] = [this.#call, person.email];
    // An unanswered registration has happened whole or not at all: either way, the password works after this.
    if (!person.id) expect(await register(call, person), 201, 409);
    if (person.isRevoked) {
      assert.equal(await isActive(call, person.accessToken), false, `the access token of ${who} is back`);
      assert.equal(expect(await refresh(call, person), 400).error, "invalid_grant");
    }
    if (person.revocation === "user") {
      const user = expect(await call("GET", `/v1/admin/users/${person.id}`, { token: this.#admin }), 200);
      if (person.isRevoked) assert.equal(user.enabled, false, `${who} is enabled again`);
      assert.equal(await isActive(call, person.refreshToken), user.enabled, `${who} is half disabled`);
    } else {
      expect(await signIn(call, person), 200);
    }
    if (person.refreshToken && !person.revocation) {
      assert.equal(await isActive(call, person.accessToken), true, `the access token of ${who} is lost`);
      // Also after an unanswered refresh: within the retry window, a spent token gets the same successor.
      keep(person, expect(await refresh(call, person), 200));
    }
    for (const token of person.spent) {
      assert.equal(await isActive(call, token), false, `a spent refresh token of ${who} is back`);
    }
  }
}

function keep(person, tokens) {
  if (person.refreshToken) person.spent.push(person.refreshToken);
  [person.accessToken, person.refreshToken] = [tokens.access_token, tokens.refresh_token];
}

/** Counts, as a line for the test's report. */
export const figures = (counts) =>
  Object.entries(counts)
    .map(([what, count]) => `${count} ${what}`)
    .join(", ");
