// Schemathesis makes requests from /openapi.json, well-formed and not, and holds the replies to that document.

import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { test } from "node:test";

import { serve } from "./support/mortise.mjs";
import { scratch, tools } from "./support/process.mjs";

const SEED = process.env.SCHEMA_SEED ?? "1";
const EXAMPLES = process.env.SCHEMA_EXAMPLES ?? "10";
const CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance";
const PASSWORD = "walnut ferry at dawn";

/** These would give the server a made-up provider, tracker, hook, listener or sender to call, or have it call one. */
const REACHES_OUT =
  /^(POST|PUT|PATCH) \/(v1\/admin|console)\b.*\b(strategies|instances?|ims|hooks?|listeners?|senders?|vault)\b/;
/** These would end the token, or the key that signed it, after which every reply is 401. */
const ENDS_THE_TOKEN = [
  "DELETE /v1/admin/keys/{id}",
  "DELETE /v1/auth/me",
  "DELETE /v1/auth/sessions/{id}",
  "POST /v1/auth/revoke-all",
];

/** Things that exist, so that these operations get past 404. */
const KNOWN_IDS = `
[[operations]]
include-name-regex = '^(GET|PATCH) /v1/admin/users/.id.$|/v1/admin/users/.id./'
parameters = { "path.id" = "ada" }

[[operations]]
include-name-regex = '^GET .*/(strategies|strategyInstance)/.id.$'
parameters = { "path.id" = "password", "path.tenant" = "default" }

[[operations]]
include-path-regex = '^/v1/trackables/'
parameters = { "path.id" = "website" }

[[operations]]
include-path-regex = '^/authenticate/oauth/.instance./'
parameters = { "path.instance" = "password" }
`;

const config = (proxyPort) => `
outbound.proxy = "http://127.0.0.1:${proxyPort}"
throttle.enabled = false
registration.open = true
tenant_api = { enabled = true, open = true }
argon2 = { memory_kib = 1024, iterations = 1 }
users = [{ id = "ada", username = "ada", email = "ada@example.org", password = "${PASSWORD}" }]

[[clients]]
id = "web"
secret = "web-secret"
grants = ["authorization_code", "refresh_token", "client_credentials", "password", "device_code"]
redirect_uris = ["http://127.0.0.1:${proxyPort}/callback"]
`;

/** Forwards nothing, and lists what it was asked for. */
async function deadEnd(t) {
  const asked = [];
  const server = createServer((request, response) => response.writeHead(502).end(void asked.push(request.url)));
  server.on("connect", (request, socket) => socket.destroy(void asked.push(request.url)));
  await once(server.listen(0, "127.0.0.1"), "listening");
  t.after(() => server.close());
  return { port: server.address().port, asked };
}

/**
 * Each group of operations gets a server of its own. So a client that the management routes make up, with its made-up
 * addresses, is never used.
 */
async function conforms(t, belongs, authorize) {
  const proxy = await deadEnd(t);
  const mortise = await serve(t, config(proxy.port));
  const { paths } = (await mortise.call("GET", "/openapi.json")).body;
  const names = Object.entries(paths).flatMap(([path, operations]) =>
    Object.entries(operations)
      .filter(([, { security }]) => belongs(security.flatMap(Object.keys)[0]))
      .map(([method]) => `${method.toUpperCase()} ${path}`),
  );
  const included = names.filter((name) => !REACHES_OUT.test(name) && !ENDS_THE_TOKEN.includes(name));
  assert.notDeepEqual(included, []);
  const { header, probe } = await authorize(mortise);

  const cwd = scratch();
  writeFileSync(join(cwd, "schemathesis.toml"), KNOWN_IDS);
  const args = [
    ...["run", `${mortise.issuer}/openapi.json`, "--url", mortise.issuer, "--max-redirects", "0"],
    ...["--checks", CHECKS, "--seed", SEED, "--max-examples", EXAMPLES, "--phases", "coverage,fuzzing"],
    ...["--generation-database", "none", "--suppress-health-check", "all", "--no-shrink", "--no-color"],
    ...["--header", `Authorization: ${header}`, ...included.flatMap((name) => ["--include-name", name])],
  ];
  // Nothing of this process's environment, which may name a proxy.
  const schemathesis = spawn(join(tools, "python/bin/schemathesis"), args, { cwd, env: { COLUMNS: "200" } });
  t.after(() => schemathesis.kill());
  const [report, errors, [status]] = await Promise.all([
    text(schemathesis.stdout),
    text(schemathesis.stderr),
    once(schemathesis, "close"),
  ]);
  assert.equal(status, 0, report + errors);
  assert.deepEqual(proxy.asked, []);
  assert.equal((await probe({ authorization: header })).status, 200, "the credentials did not last the run");
  t.diagnostic(`${included.length} of ${names.length} operations, ${report.match(/\d+ generated/)[0]}`);
}

test("every reference in the document leads to a schema", async (t) => {
  const { body } = await (await serve(t, "")).call("GET", "/openapi.json");
  const named = new Set(JSON.stringify(body).match(/(?<="#\/components\/schemas\/)[^"]+/g));
  assert.ok(named.size > 0);
  assert.deepEqual(
    [...named].filter((name) => !body.components.schemas[name]),
    [],
  );
});

test("the management and issue routes, with an admin's token", (t) =>
  conforms(
    t,
    (scheme) => scheme === "admin" || scheme === "issues",
    async ({ admin, call, run }) => {
      assert.equal((await admin("POST", "/v1/admin/trackables", { id: "website" })).status, 201);
      const header = `Bearer ${run("admin-token").trim()}`;
      return { header, probe: (headers) => call("GET", "/v1/admin/users", { headers }) };
    },
  ));

test("the account routes, with a user's token", (t) =>
  conforms(
    t,
    (scheme) => scheme === "login" || scheme === "token",
    async ({ call }) => {
      const { body } = await call("POST", "/v1/auth/login", { body: { username: "ada", password: PASSWORD } });
      return { header: `Bearer ${body.access_token}`, probe: (headers) => call("GET", "/v1/auth/me", { headers }) };
    },
  ));

test("the tenant API, with a tenant's token", (t) =>
  conforms(
    t,
    (scheme) => scheme === "tenant",
    async ({ call }) => {
      const { body } = await call("POST", "/tenant", { body: { email: "shop@example.org", password: "Walnut7ferry" } });
      return { header: `Bearer ${body.token}`, probe: (headers) => call("GET", "/user", { headers }) };
    },
  ));

test("all other routes, with a client's secret", (t) =>
  conforms(
    t,
    (scheme) => !["admin", "issues", "login", "token", "tenant"].includes(scheme),
    ({ issuer }) => ({
      header: `Basic ${btoa("web:web-secret")}`,
      probe: (headers) =>
        fetch(`${issuer}/oauth/introspect`, { method: "POST", headers, body: new URLSearchParams({ token: "any" }) }),
    }),
  ));
