// nginx, Traefik and oauth2-proxy in front of a service, configured as the manual says.

import assert from "node:assert/strict";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { get } from "node:http";
import { join } from "node:path";
import { test } from "node:test";

import { decodeJwt } from "jose";

import { echo } from "./support/echo.mjs";
import { portOf, printed } from "./support/manual.mjs";
import { serve } from "./support/mortise.mjs";
import { freePort, scratch, start, tools, until } from "./support/process.mjs";
import { submit, visitors } from "./support/visitor.mjs";

const password = "plums ripen under glass";
const LIMIT = Number(printed("forward-auth.md", "mortise.toml").match(/^limit = (\d+)/m)[1]);
const FORGED = Object.fromEntries(["user", "name", "email", "groups", "roles"].map((n) => [`x-auth-${n}`, "forged"]));

const SERVICE_CLIENTS = ["orders", "billing"].map(
  (audience) => `
[[clients]]
id = "${audience}-job"
secret = "secret"
grants = ["client_credentials"]
scopes = ["orders:read", "roles"]
roles = ["staff"]
audience = ["${audience}"]
`,
);

function startNginx(t, ports) {
  const folder = scratch();
  const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((name) => `${name}_temp_path ${name};`);
  const site = printed("forward-auth.md", "orders.conf", ports);
  const frame = `daemon off; master_process off; pid nginx.pid; events {} http { access_log off; ${temporary.join("")}`;
  writeFileSync(join(folder, "nginx.conf"), `${frame}\n${site}}`);
  return start(t, ports[8000], "/usr/sbin/nginx", ["-p", folder, "-c", "nginx.conf", "-e", "stderr"]);
}

async function startTraefik(t, ports) {
  const file = join(scratch(), "orders.yml");
  writeFileSync(file, printed("forward-auth.md", "orders.yml", ports));
  await start(t, ports[8000], join(tools, "conda/bin/traefik"), [
    `--entryPoints.web.address=127.0.0.1:${ports[8000]}`,
    `--providers.file.filename=${file}`,
    "--global.checkNewVersion=false",
    "--global.sendAnonymousUsage=false",
  ]);
  await until("Traefik to read its file", async () => (await fetch(`http://127.0.0.1:${ports[8000]}`)).status !== 404);
}

/** Unlike `fetch`, this can name another host, and come from another loopback address. */
async function rawGet(url, options) {
  const [response] = await once(get(url, options), "response");
  return response.resume();
}

async function newUser(mortise, username, more) {
  const user = { username, email: `${username}@example.org`, email_verified: true, roles: ["staff"], ...more };
  const created = await mortise.admin("POST", "/v1/admin/users", { ...user, password });
  assert.equal(created.status, 201);
  const { body } = await mortise.call("POST", "/v1/auth/login", { body: { username, password, delivery: "body" } });
  return { ...created.body, token: body.access_token, refreshToken: body.refresh_token };
}

async function clientToken(mortise, client_id) {
  const body = new URLSearchParams({ grant_type: "client_credentials", client_id, client_secret: "secret" });
  return (await (await fetch(`${mortise.issuer}/oauth/token`, { method: "POST", body })).json()).access_token;
}

async function behindForwardAuth(t, startProxy, newPage) {
  const service = await echo(t);
  const ports = { 3000: service.port, 8000: await freePort() };
  const mortise = await serve(t, printed("forward-auth.md", "mortise.toml", ports) + SERVICE_CLIENTS.join(""));
  await startProxy(t, { ...ports, 8080: portOf(mortise.issuer) });

  const site = `http://127.0.0.1:${ports[8000]}`;
  const ask = (token, { path = "/", headers, ...rest } = {}) =>
    fetch(site + path, {
      redirect: "manual",
      headers: { ...(token && { authorization: `Bearer ${token}` }), ...headers },
      ...rest,
    });
  async function refuses(status, token, options) {
    const [before, response] = [service.seen.length, await ask(token, options)];
    assert.equal(response.status, status);
    assert.equal(service.seen.length, before, "the service must not be reached");
    return response;
  }
  const ada = await newUser(mortise, "ada", { display_name: "Ada, Gräfin 100%" });

  await t.test("a request with a good token arrives whole, and names its user", async () => {
    const arrived = await (await ask(ada.token, { path: "/orders?page=2", method: "POST", body: "one kiln" })).json();
    assert.deepEqual([arrived.method, arrived.url, arrived.body], ["POST", "/orders?page=2", "one kiln"]);
    assert.equal(arrived.headers["x-auth-user"], ada.id);
    assert.equal(arrived.headers["x-auth-email"], "ada@example.org");
    assert.equal(arrived.headers["x-auth-roles"], "staff,user");
    assert.equal(arrived.headers["x-auth-name"], "Ada%2C Gr%C3%A4fin 100%25");
  });

  await t.test("a caller's own identity headers never pass, even where Mortise has nothing to say", async () => {
    const headers = { ...FORGED, x_auth_user: "forged" };
    for (const [token, user] of [
      [ada.token, ada.id],
      [await clientToken(mortise, "orders-job"), ""],
    ]) {
      const arrived = await (await ask(token, { headers })).json();
      assert.doesNotMatch(JSON.stringify(arrived.headers), /forged/);
      assert.equal(arrived.headers["x-auth-user"] ?? "", user);
    }
    await refuses(401, undefined, { headers });
  });

  await t.test("a token that is missing, altered or for another audience is 401", async () => {
    assert.match((await refuses(401)).headers.get("www-authenticate"), /^Bearer/);
    await refuses(401, `${ada.token.slice(0, -8)}AAAAAAAA`);
    const foreign = await clientToken(mortise, "billing-job");
    await refuses(401, foreign, { headers: { accept: "text/html" } });
    await refuses(401, foreign, { path: "/?audience=billing" });
  });

  await t.test("a lost role, a ban and a logout count at once", async () => {
    const bob = await newUser(mortise, "bob");
    const change = (fields) => mortise.admin("PATCH", `/v1/admin/users/${bob.id}`, fields);
    await change({ roles: [] });
    await refuses(403, bob.token);
    await refuses(403, bob.token, { path: "/?role=user" });
    await change({ roles: ["staff"] });
    assert.equal((await ask(bob.token)).status, 200);
    await change({ enabled: false });
    await refuses(401, bob.token);

    const cy = await newUser(mortise, "cy");
    assert.equal((await ask(cy.token)).status, 200);
    await mortise.call("POST", "/v1/auth/logout", { body: { refresh_token: cy.refreshToken } });
    await refuses(401, cy.token);
  });

  await t.test("a browser is sent to sign in and back, and later is asked nothing", async () => {
    const [page, wanted] = [await newPage(), `${site}/orders/a%20b?sort=date&q=x%26y`];
    await page.goto(wanted);
    assert.ok(page.url().startsWith(`${mortise.issuer}/signin`), page.url());
    await submit(page, { username: "ada", password });
    assert.equal(page.url(), wanted);
    assert.equal(service.seen.at(-1).headers["x-auth-user"], ada.id);

    await page.context().clearCookies({ name: "mortise_default_proxy" });
    await page.goto(`${site}/later`);
    assert.equal(page.url(), `${site}/later`);
    assert.deepEqual([service.seen.at(-1).url, service.seen.at(-1).headers["x-auth-user"]], ["/later", ada.id]);
  });

  await t.test("a browser is sent back only to an allowed host", async () => {
    const elsewhere = await rawGet(site, { headers: { accept: "text/html", host: "other.example" } });
    assert.deepEqual([elsewhere.statusCode, elsewhere.headers.location], [401, undefined]);
    const claimed = await refuses(302, undefined, {
      headers: { accept: "text/html", "x-forwarded-host": "a.example" },
    });
    assert.equal(new URL(claimed.headers.get("location")).searchParams.get("return_to"), `${site}/`);
  });

  await t.test("the named rule admits exactly its limit for one account", async () => {
    const [{ token }, before] = [await newUser(mortise, "busy"), service.seen.length];
    const replies = await Promise.all(Array.from({ length: LIMIT + 10 }, () => ask(token)));
    const refusals = replies.filter(({ status }) => status !== 200);
    assert.deepEqual(
      refusals.map(({ status }) => status),
      Array(10).fill(429),
    );
    assert.equal(service.seen.length - before, LIMIT);
    assert.match(refusals[0].headers.get("retry-after"), /^[1-9]\d*$/);
    assert.equal((await ask(ada.token)).status, 200);
  });

  await t.test("without a token it counts the caller's address, whatever they claim it is", async () => {
    const from = async (localAddress, n) =>
      (await rawGet(site, { localAddress, headers: { "x-forwarded-for": `192.0.2.${n}` } })).statusCode;
    const statuses = await Promise.all(Array.from({ length: LIMIT + 1 }, (_, n) => from("127.0.0.2", n)));
    assert.deepEqual(statuses.sort(), [...Array(LIMIT).fill(401), 429]);
    assert.equal(await from("127.0.0.3", 0), 401);
  });

  await t.test("nobody gets in while Mortise is down", async () => {
    await mortise.stop();
    await refuses(500, ada.token);
  });
}

const WRITES = `
trusted_proxies = ["127.0.0.1"]

[[throttle.rules]]
name = "orders"
paths = []
methods = ["POST"]
key = ["header:x-api-key", "field:shop"]
limit = 1
window = "1h"

[[roles]]
id = "staff"
`;

async function limitedByValues(t, startProxy) {
  const service = await echo(t);
  const ports = { 3000: service.port, 8000: await freePort() };
  const mortise = await serve(t, WRITES + SERVICE_CLIENTS.join(""));
  await startProxy(t, { ...ports, 8080: portOf(mortise.issuer) });

  const authorization = `Bearer ${await clientToken(mortise, "orders-job")}`;
  async function send(method, query, headers) {
    const url = `http://127.0.0.1:${ports[8000]}/orders${query}`;
    const response = await fetch(url, { method, headers: { authorization, "x-api-key": "one", ...headers } });
    await response.text();
    return response;
  }
  assert.equal((await send("POST", "?shop=north")).status, 200);

  const before = service.seen.length;
  const forged = { "x-forwarded-method": "GET", "x-original-method": "GET", "x-forwarded-uri": "/?shop=west" };
  const refused = await send("POST", "?shop=north", forged);
  assert.equal(refused.status, 429);
  assert.equal(Math.ceil(Number(refused.headers.get("retry-after")) / 3600), 1);
  assert.equal(service.seen.length, before, "the service must not be reached");

  assert.equal((await send("GET", "?shop=north")).status, 200);
  assert.equal((await send("POST", "?shop=south")).status, 200);
  assert.equal((await send("POST", "?shop=north", { "x-api-key": "two" })).status, 200);

  assert.equal((await send("POST", "")).status, 200);
  assert.equal((await send("POST", "", { "x-api-key": "three" })).status, 429, "without the field, by address");
}

async function behindOauth2Proxy(t, newPage) {
  const service = await echo(t);
  const ports = { 3000: service.port, 4180: await freePort() };
  const env = { OAUTH2_PROXY_CLIENT_SECRET: "a secret/with:marks+", OAUTH2_PROXY_COOKIE_SECRET: "c!".repeat(16) };
  const mortise = await serve(t, printed("recipes.md", "mortise.toml, for oauth2-proxy", ports), { env });
  const file = join(scratch(), "oauth2-proxy.cfg");
  writeFileSync(file, printed("recipes.md", "oauth2-proxy.cfg", { ...ports, 8080: portOf(mortise.issuer) }));
  await start(t, ports[4180], join(tools, "conda/bin/oauth2-proxy"), ["--config", file], { env });

  const [site, page] = [`http://127.0.0.1:${ports[4180]}`, await newPage()];
  const headers = Object.fromEntries(["user", "email", "groups"].map((name) => [`x-forwarded-${name}`, "forged"]));
  const ada = await newUser(mortise, "ada", { roles: [] });

  await t.test("a stranger is sent to Mortise, whoever they claim to be", async () => {
    const response = await fetch(site, { redirect: "manual", headers });
    assert.ok(response.headers.get("location").startsWith(`${mortise.issuer}/oauth/authorize?`));
    assert.deepEqual(service.seen, []);
  });

  await t.test("a browser signs in and comes back, and its own identity headers do not pass", async () => {
    await page.goto(`${site}/orders?page=2`);
    await submit(page, { username: "ada", password });
    assert.equal(page.url(), `${site}/orders?page=2`);

    const arrived = await (await page.request.get(site, { headers })).json();
    assert.equal(arrived.headers["x-forwarded-user"], ada.id);
    assert.equal(arrived.headers["x-forwarded-email"], "ada@example.org");
    assert.doesNotMatch(JSON.stringify(arrived.headers), /forged/);
  });

  await t.test("a user whose address is not verified stays out", async () => {
    await newUser(mortise, "bob", { roles: [], email_verified: false });
    const [other, before] = [await newPage(), service.seen.length];
    await other.goto(site);
    await submit(other, { username: "bob", password });
    assert.ok(other.url().startsWith(`${site}/oauth2/callback`), other.url());
    assert.equal(service.seen.length, before);
  });
}

test("proxies", async (t) => {
  const newPage = await visitors(t);
  await t.test("nginx", (t) => behindForwardAuth(t, startNginx, newPage));
  await t.test("Traefik", (t) => behindForwardAuth(t, startTraefik, newPage));
  await t.test("oauth2-proxy", (t) => behindOauth2Proxy(t, newPage));
});

test("a rate limit by method, header and field", async (t) => {
  await t.test("nginx", (t) => limitedByValues(t, startNginx));
  await t.test("Traefik", (t) => limitedByValues(t, startTraefik));
});

test("the check itself", async (t) => {
  const mortise = await serve(t, printed("forward-auth.md", "mortise.toml") + SERVICE_CLIENTS.join(""));
  const token = await clientToken(mortise, "orders-job");
  const check = (query) => mortise.call("GET", `/v1/auth/check?${query}`, { token });

  await t.test("a 200 has every header, if need be empty", async () => {
    const { headers } = await check("audience=orders");
    const empty = ["user", "username", "name", "email", "email-verified", "groups", "permissions", "actor"];
    const sent = [...headers].filter(([name]) => name.startsWith("x-auth-"));
    assert.deepEqual(Object.fromEntries(sent.map(([name, value]) => [name.slice("x-auth-".length), value])), {
      ...Object.fromEntries(empty.map((name) => [name, ""])),
      subject: "orders-job",
      client: "orders-job",
      tenant: "default",
      scopes: "orders:read roles",
      roles: "staff",
    });
  });

  await t.test("demands combine as the manual says, and a misspelt one lets nobody in", async () => {
    const expected = {
      "scope=orders:read+roles": 200,
      "scope=orders": 403,
      "scope=orders:read&scope=orders:write": 403,
      "role=admin,staff": 200,
      "role=admin&role=staff": 200,
      "role=admin": 403,
      "group=staff": 403,
      "permission=users:read": 403,
      "roles=admin": 400,
      "role=": 400,
      "throttle=order": 400,
      "audience=billing": 400,
    };
    for (const [demand, status] of Object.entries(expected)) {
      assert.equal((await check(`audience=orders&${demand}`)).status, status, demand);
    }
    assert.equal((await check("role=staff")).status, 400);
  });
});

test("sibling hosts share a cookie that opens none of Mortise's own routes", async (t) => {
  const config = printed("forward-auth.md", "mortise.toml, for sibling hosts");
  // The variable would otherwise override the file. Requests still go to the loopback port.
  const mortise = await serve(t, config, { env: { MORTISE_ISSUER: "https://id.example.org" } });
  const check = (headers) => mortise.call("GET", "/v1/auth/check?audience=app", { headers });
  const signInFor = async (url) => (await check({ "x-original-url": url })).headers.get("location");
  assert.equal(
    await signInFor("https://a.example.org/"),
    "https://id.example.org/signin?return_to=https%3A%2F%2Fa.example.org%2F",
  );
  assert.equal(await signInFor("https://badexample.org/"), null);

  const ada = await newUser(mortise, "ada", { roles: [] });
  const { headers } = await mortise.call("POST", "/v1/auth/login", { body: { username: "ada", password } });
  const [cookie, ...attributes] = headers
    .getSetCookie()
    .find((line) => line.includes("_access="))
    .split("; ");
  for (const wanted of ["Domain=example.org", "SameSite=Lax", "Secure"]) assert.ok(attributes.includes(wanted), wanted);
  assert.doesNotMatch(decodeJwt(cookie.split("=")[1]).scope, /login|admin/);
  assert.equal((await check({ cookie })).headers.get("x-auth-user"), ada.id);
});
