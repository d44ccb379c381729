// A Mortise with its data: made once, and then served afresh for each row.

import assert from "node:assert/strict";
import { appendFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";

import { freePort } from "../support/process.mjs";
import { databaseOf } from "../support/sqlite.mjs";
import { ALGORITHMS, AUDIENCE, LIVE_SCOPE, SECRET, fetchJson, fetchTokens, times } from "./clients.mjs";
import { CONNECTIONS } from "./load.mjs";
import { binary, built, closing, cores, log, newFolder, runOn, sized, startOn } from "./machine.mjs";
import { count } from "./report.mjs";

export const LIVE_TOKENS = sized(10_000);
/** Enough to outlast the runs, each of which loses one for each connection. */
export const CHAINS = Math.max(sized(1000), 10 * CONNECTIONS);
export const PASSWORD = "walnut ferry at dawn";

// Sessions are prepared at the lowest cost. At the default one, a user's first sign-in replaces this hash.
// printf 'walnut ferry at dawn' | argon2 benchmark-salt -id -k 8 -t 1 -p 1 -e
const CHEAP_HASH = "$argon2id$v=19$m=8,t=1,p=1$YmVuY2htYXJrLXNhbHQ$ojXfjv91chKCg/BzPlOogWp0UKuwc7IbeSxhKu85qO0";
export const CHEAP_HASHING = { MORTISE_ARGON2_MEMORY_KIB: "8", MORTISE_ARGON2_ITERATIONS: "1" };

const CLIENTS = ALGORITHMS.map((algorithm) => ({
  id: algorithm,
  secret: SECRET,
  grants: ["client_credentials", "password", "refresh_token"],
  scopes: LIVE_SCOPE.split(" "),
  audience: [AUDIENCE],
  access_token_alg: algorithm,
  access_token_ttl: "6h",
}));

/** Of the built-in rules on these routes, the only one that counts more than failures. */
const RAISED_RULE = { name: "attempts", limit: 1_000_000_000, window: "1m", paths: ["/v1/auth/login"] };

export const usernameOf = (index) => `user${index}`;
const userOf = (index) => ({ username: usernameOf(index), email: `${index}@example.org`, password_hash: CHEAP_HASH });

function tomlTable(name, table) {
  return `[[${name}]]\n${Object.entries(table)
    .map(([key, value]) => `${key} = ${JSON.stringify(value)}\n`)
    .join("")}`;
}

export class Site {
  /** The path of each tenant. Users are dealt out to them in turn. */
  bases = [""];
  /** RS256 access tokens, each of another session, as `{ base, token }`. */
  live = [];
  /** ES256 refresh tokens, each of another session, as `{ path, token }`. */
  chains = [];

  /** The server and every command get the variables in `env`. */
  static async empty(env) {
    return new Site(await freePort(), env);
  }

  constructor(port, env) {
    this.port = port;
    this.env = env;
    this.url = `http://127.0.0.1:${port}`;
    this.folder = newFolder();
    this.config = join(this.folder, "mortise.toml");
    const tables = [tomlTable("throttle.rules", RAISED_RULE), ...CLIENTS.map((client) => tomlTable("clients", client))];
    const keys = `listen = "127.0.0.1:${port}"\ncache_dir = ${JSON.stringify(built("tmp/bench-cache"))}\n`;
    writeFileSync(this.config, [keys, ...tables].join("\n"));
  }

  baseOf(user) {
    return this.bases[user % this.bases.length];
  }

  serve(scope, env) {
    const options = { port: this.port, env: { ...this.env, ...env } };
    return startOn(cores.server, scope, binary, () => ["serve", "--config", this.config], options);
  }

  command(...args) {
    return runOn(cores.server, binary, [...args, "--config", this.config], { env: { ...process.env, ...this.env } });
  }

  /** A function that calls a tenant's management API: GET, or with a body POST. */
  async admin(base = "") {
    const token = (await this.command("admin-token", ...(base ? ["--tenant", base.split("/")[2]] : []))).trim();
    const headers = { authorization: `Bearer ${token}`, "content-type": "application/json" };
    return (path, body) =>
      fetchJson(`${this.url}${base}/v1/admin${path}`, { method: body && "POST", headers, body: JSON.stringify(body) });
  }

  /** Writes a file of users, and returns the function that imports it. */
  prepareImport(users) {
    const file = join(this.folder, "users.jsonl");
    for (let from = 0; from < users; from += 10_000) {
      const line = (_, offset) => `${JSON.stringify(userOf(from + offset))}\n`;
      appendFileSync(file, Array.from({ length: Math.min(10_000, users - from) }, line).join(""));
    }
    return async () => {
      assert.match(await this.command("users", "import", file), new RegExp(`\\b${users} new`));
      rmSync(file);
    };
  }

  async addTenants(tenants) {
    const operator = await this.admin();
    for (let index = 1; index < tenants; index++) {
      await operator("/tenants", { id: `tenant${index}` });
      this.bases.push(`/t/tenant${index}`);
    }
  }

  async addClientsAndUsers(users) {
    const tenants = this.bases.length;
    for (const [place, base] of this.bases.entries()) {
      const admin = await this.admin(base);
      for (const client of base ? CLIENTS : []) await admin("/clients", client);
      await times(Math.ceil((users - place) / tenants), (turn) => admin("/users", userOf(turn * tenants + place)));
    }
  }

  /** Signs in an even spread of the users, and keeps their tokens. */
  async addSessions(users) {
    const signIn = (user, client, scope) => {
      const form = { grant_type: "password", username: usernameOf(user), password: PASSWORD, scope };
      return fetchTokens(`${this.url}${this.baseOf(user)}/oauth/token`, client, form);
    };
    await times(LIVE_TOKENS, async (index) => {
      const user = Math.floor((index * users) / LIVE_TOKENS);
      this.live[index] = { base: this.baseOf(user), token: (await signIn(user, "RS256", LIVE_SCOPE)).access_token };
    });
    await times(CHAINS, async (user) => {
      const token = (await signIn(user % users, "ES256", "read")).refresh_token;
      this.chains.push({ path: `${this.baseOf(user % users)}/oauth/token`, token });
    });
  }

  /** A user and a session for each live token, made through the management API. */
  static async populated({ tenants = 1 } = {}) {
    log(`  preparing users and sessions: ${count(LIVE_TOKENS)}, tenants: ${count(tenants)}`);
    const site = await Site.empty();
    await closing(async (scope) => {
      await site.serve(scope, CHEAP_HASHING);
      await site.addTenants(tenants);
      await site.addClientsAndUsers(LIVE_TOKENS);
      await site.addSessions(LIVE_TOKENS);
    });
    return site;
  }

  /** So many users from a file, each with a session. */
  static async imported(users) {
    log(`  preparing users and sessions: ${count(users)}`);
    const site = await Site.empty();
    await site.prepareImport(users)();
    await closing(async (scope) => {
      await site.serve(scope, CHEAP_HASHING);
      await site.addSessions(users);
    });
    const args = [join(import.meta.dirname, "copy_sessions.py"), databaseOf(site)];
    assert.equal(Number(await runOn(cores.all, "python3", args)), users);
    return site;
  }
}

let usual;
/** The site that most rows share: one tenant, and a user and a session for each live token. */
export const usualSite = () => (usual ??= Site.populated());
