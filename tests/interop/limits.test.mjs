// Input past the limits of docs/limits.md, sent to a server that has little memory to spare.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { randomUUID } from "node:crypto";
import { copyFileSync, readFileSync, truncateSync, writeFileSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import { test } from "node:test";

import { flowApp, instance } from "./support/flow-app.mjs";
import { createUser, PASSWORD } from "./support/people.mjs";
import { root, until } from "./support/process.mjs";
import { tokenIssuer } from "./support/providers/issuer.mjs";
import { json } from "./support/site.mjs";

const [KIB, MIB, GIB] = [2 ** 10, 2 ** 20, 2 ** 30];
/** Room for one plugin call at its limit of 64 MiB, and as much again. */
const SPARE = 128 * MIB;
/** Where `make test` leaves the plugins of tests/guests. */
const GUESTS = process.env.TEST_GUESTS ?? join(root, "target/plugins/wasm32-wasip2/plugin");
const CALLBACK = "https://app.example.org/callback";
const WEB = { client_id: "web", client_secret: "web-secret" };

const x = (count) => "x".repeat(count);
const names = (count) => Array.from({ length: count }, (_, number) => `n${number}`);

// The server inherits this. Its allocator would otherwise map 1 GiB ahead, and could use all of that under the cap.
process.env.MIMALLOC_ARENA_RESERVE = "32MiB";

/**
 * Lets a process map only `SPARE` more writable bytes than it has. A cap from its start would have to allow for the
 * pool of plugin instances, which is mapped but mostly never touched.
 */
function capMemory(pid) {
  const mapped = readFileSync(`/proc/${pid}/status`, "utf8").match(/^VmData:\s+(\d+) kB/m)[1] * KIB;
  execFileSync("prlimit", [`--pid=${pid}`, `--data=${mapped + SPARE}`]);
}

/** Sends the start of a request and never the rest. Returns all that arrives until the server hangs up. */
function unfinished(issuer, start) {
  return new Promise((done) => {
    let reply = "";
    const socket = connect(new URL(issuer).port, "127.0.0.1").setEncoding("utf8");
    socket.on("data", (chunk) => (reply += chunk)).on("close", () => done(reply));
    // A server that leaves bytes unread resets the connection after its reply.
    socket.on("error", (error) => (reply += `\n${error}`)).write(start);
  });
}

test("under a memory cap", async (t) => {
  const ci = await tokenIssuer(t);
  const app = await flowApp(
    t,
    `throttle.enabled = false
    outbound.timeout = "1m"
    plugins = { cpu_time = "1m", wall_time = "1m" }
    ${instance("ci", "jwt", ci.keys, "provision = true")}
    ${instance("unruly", "unruly", "", "provision = true")}
    [[clients]]
    id = "web"
    secret = "web-secret"
    grants = ["authorization_code", "client_credentials"]
    scopes = ["openid"]
    redirect_uris = ["${CALLBACK}"]
    [[clients]]
    id = "signer"
    grants = ["client_credentials"]
    jwks_uri = "${ci.url}/keys"`,
  );
  const { mortise } = app;
  const plugins = join(mortise.folder, "data/plugins");
  const logs = (cause) => until(`"${cause}" in the log`, () => mortise.output().includes(cause));
  const signIn = (more) =>
    mortise.call("POST", "/v1/auth/login", { body: { username: "ada", password: PASSWORD, ...more } });
  const unruly = (username) => app.post("unruly", "login", { username, password: "x" });
  const admin = (path, body) => () => mortise.admin("POST", `/v1/admin${path}`, body);
  async function post(path, fields) {
    const request = { method: "POST", body: new URLSearchParams(fields), redirect: "manual" };
    const response = await fetch(mortise.issuer + path, request);
    return { status: response.status, body: await response.text() };
  }

  // All that needs compiling is compiled first, since the compiler's process would inherit the cap.
  await createUser(mortise, "ada", { roles: ["admin"] });
  copyFileSync(join(GUESTS, "unruly.wasm"), join(plugins, "unruly.wasm"));
  await until("the plugin to serve", async () => (await unruly("guest")).status === 200);
  assert.equal((await app.post("ci", "login", { token: "none" })).error, "invalid_grant");
  assert.equal((await signIn()).status, 200);
  for (const [path, body] of [
    ["/trackables", { id: "site" }],
    ["/clients", { id: "api", secret: "first", grants: ["client_credentials"] }],
  ]) {
    assert.equal((await admin(path, body)()).status, 201);
  }
  capMemory(mortise.pid);

  const login = "POST /v1/auth/login HTTP/1.1\r\nHost: a\r\nContent-Type: application/json\r\nConnection: close\r\n";
  const chunked = `${login}Transfer-Encoding: chunked\r\n\r\n${GIB.toString(16)}\r\n`;
  for (const [what, start, cause] of [
    ["a request line", `GET /${x(64 * KIB)}`, /^HTTP\/1.1 431 /],
    ["a header", `GET / HTTP/1.1\r\nCookie: ${x(64 * KIB)}`, /^HTTP\/1.1 431 /],
    ["a body that says it has 8 GiB", `${login}Content-Length: ${8 * GIB}\r\n\r\n`, /^HTTP\/1.1 413 [^]*262144 bytes/],
    ["a body in a chunk of 1 GiB", chunked + x(256 * KIB + 1), /^HTTP\/1.1 413 [^]*262144 bytes/],
  ]) {
    await t.test(`${what} is refused before its end, 640 times`, async () => {
      // The chunks add up to more than there is to spare, so none may be kept.
      for (let round = 0; round < 20; round++) {
        const replies = await Promise.all(Array.from({ length: 32 }, () => unfinished(mortise.issuer, start)));
        for (const reply of replies) assert.match(reply, cause);
      }
    });
  }

  const grant = Object.entries({ ...WEB, grant_type: "client_credentials" });
  const token = (...pairs) => () => post("/oauth/token", [...grant, ...pairs]);
  const push = (more) => () =>
    post("/oauth/par", { ...WEB, response_type: "code", redirect_uri: CALLBACK, scope: "openid", ...more });
  const user = (more) => admin("/users", { username: "kim", ...more });
  const client = (more) => admin("/clients", { id: "new", ...more });
  const issue = (more) => async () => {
    const [body, token] = [{ title: "A title", ...more }, mortise.run("admin-token").trim()];
    return mortise.call("POST", "/v1/trackables/site/issues", { body, token });
  };
  const project = { ims: "hub", remote: "a/b", trackable: "site" };
  async function eleventhSecret() {
    const add = admin("/clients/api/secrets");
    for (let held = 1; held < 10; held++) assert.equal((await add()).status, 201);
    return add();
  }

  for (const [what, send, cause, status = 400] of [
    ["a JSON field", () => signIn({ username: x(64 * KIB + 1) }), /`username` must have at most 65536 bytes/],
    ["a form's field", token(["resource", x(64 * KIB + 1)]), /resource.* at most 65536 bytes/],
    ["a NUL", token(["resource", "\0"]), /NUL/],
    ["101 parameters", token(...names(98).map((name) => [name, "x"])), /at most 100/],
    ["a repeated parameter", token(["scope", "a"], ["scope", "b"]), /scope.* must not be repeated/],
    ["a scope", token(["scope", x(4097)]), /scope.* at most 4096 bytes/],
    ["a state", push({ state: x(4097) }), /invalid_request.*state.* at most 4096 bytes/],
    ["a nonce", push({ nonce: x(513) }), /invalid_request.*nonce.* at most 512 bytes/],
    ["a login hint", push({ login_hint: x(255) }), /invalid_request.*login_hint.* at most 254 bytes/],
    ["another site's form", () => post("/oauth/logout", { a: x(32 * KIB) }), /at most 32768 bytes/, 413],
    ["a page of a list", () => mortise.admin("GET", "/v1/admin/users?limit=501"), /`limit` must be 1 to 500/],
    ["a username", user({ username: x(65) }), /`username` must have at most 64/],
    ["an address", user({ email: `a@${x(249)}.org` }), /`email` must be an address/],
    ["an address's first part", user({ email: `${x(65)}@example.org` }), /`email` must be an address/],
    ["a password", user({ password: x(1025) }), /at most 1024/],
    ["a display name", user({ display_name: x(201) }), /`display_name` must have at most 200/],
    ["a device id", () => signIn({ device_id: x(201) }), /`device_id` must have at most 200/],
    ["a user id", user({ id: x(256) }), /`id` must be 1 to 255/],
    ["attributes", user({ attributes: { a: x(16 * KIB) } }), /`attributes` must take at most 16 KiB/],
    ["an imported hash", user({ password_hash: `$2b$31$${".".repeat(53)}` }), /`password_hash`/],
    ["a client's id", client({ id: x(65) }), /`id` must be 1 to 64/],
    ["an instance's id", admin("/strategies", { id: x(65), plugin: "userpass" }), /`id` must be 1 to 64/],
    ["a hook's id", admin("/hooks", { id: x(65), plugin: "rules" }), /`id` must be 1 to 64/],
    ["a role's name", admin("/roles", { name: x(65) }), /must be 1 to 64/],
    ["a tenant's id", admin("/tenants", { id: x(64) }), /`id` must be 1 to 63/],
    ["a client's secret", client({ secret: x(513) }), /`secret` must have at most 512/],
    ["an eleventh secret", eleventhSecret, /`secrets` must be at most 10/],
    ["a redirect URI", client({ redirect_uris: [`${CALLBACK}/`.padEnd(2049, "x")] }), /at most 2048/],
    ["a duration", client({ refresh_token_ttl: "36501d" }), /at most 100 years/],
    ["an issue's title", issue({ title: x(1001) }), /`title` must have at most 1000/],
    ["an issue's label", issue({ labels: [x(256)] }), /`labels` must have at most 255/],
    ["101 labels", issue({ labels: names(101) }), /`labels` must have at most 100 entries/],
    ["a filter", admin("/ims-projects", { ...project, filter: x(4001) }), /`filter` must have 1 to 4000/],
  ]) {
    await t.test(`refused with its cause: ${what}`, async () => {
      const reply = await send();
      assert.match(JSON.stringify(reply.body), cause);
      assert.equal(reply.status, status);
    });
  }

  await t.test("a remote key set is not used, even one larger than the memory to spare", async () => {
    for (const [bytes, cause] of [
      [128 * KIB, "the key set has more than 131072 bytes"],
      [SPARE + MIB, "answered with more than 8388608 bytes"],
    ]) {
      const padded = (request, usual) => json({ ...JSON.parse(usual(request).body), padding: x(bytes) });
      const token = await ci.sign({ sub: "job" });
      const reply = await ci.answering("GET /keys", padded, () => app.post("ci", "login", { token }));
      assert.equal(reply.status, 503);
      await logs(cause);
    }
  });

  await t.test("a client assertion may not live long", async () => {
    async function living(minutes) {
      const exp = Math.floor(Date.now() / 1000) + minutes * 60;
      const claims = { iss: "signer", sub: "signer", aud: mortise.issuer, jti: randomUUID(), exp };
      return post("/oauth/token", {
        grant_type: "client_credentials",
        client_assertion_type: "urn:ietf:params:oauth:client-assertion-type:jwt-bearer",
        client_assertion: await ci.sign(claims),
      });
    }
    assert.equal((await living(64)).status, 200);
    assert.match((await living(70)).body, /invalid_client/);
  });

  await t.test("a plugin file of 1 GiB is not read", async () => {
    const file = join(plugins, "vast.wasm");
    writeFileSync(file, "");
    truncateSync(file, GIB);
    await logs("it is larger than the limit of 67108864 bytes");
  });

  await t.test("a plugin that wants 4 GiB, or hands over 8 MiB, is stopped", async () => {
    for (const [misdeed, cause] of [
      ["memory", "more than 64 MiB of memory"],
      ["huge", "more than the reply limit"],
    ]) {
      assert.equal((await unruly(misdeed)).status, 503);
      await logs(cause);
    }
  });

  await t.test("after all that, the same process signs people in, and has stored none of it", async () => {
    assert.deepEqual([(await signIn()).status, (await unruly("guest")).status], [200, 200]);
    assert.equal((await mortise.admin("GET", "/v1/admin/users")).body.items.length, 2);
    assert.equal((await mortise.admin("GET", "/v1/admin/clients/new")).status, 404);
    assert.doesNotMatch(mortise.output(), /panicked|memory allocation|Cannot allocate/);
  });
});
