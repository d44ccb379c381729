// The manual's Python app and NestJS service, as it prints them.

import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { promisify } from "node:util";

import { SignJWT, decodeJwt, decodeProtectedHeader } from "jose";

import { echo } from "./support/echo.mjs";
import { portOf, printed } from "./support/manual.mjs";
import { serve } from "./support/mortise.mjs";
import { freePort, scratch, start, tools } from "./support/process.mjs";
import { submit, visitors } from "./support/visitor.mjs";

const run = promisify(execFile);
const modules = join(import.meta.dirname, "node_modules");
const password = "plums ripen under glass";
const env = {
  ...Object.fromEntries(["SHOP", "BILLING", "GRAFANA", "ARGOCD", "GITLAB"].map((id) => [`${id}_SECRET`, "se/cr+et"])),
  JWT_SECRET: "thirty-two bytes or more, as RFC 7518 asks",
};
const OWN = `
[[clients]]
id = "other"
secret = "se/cr+et"
grants = ["client_credentials"]
scopes = ["orders:read"]

[[users]]
id = "ada-1"
username = "ada"
email = "ada@example.org"
password = "${password}"
`;

const bytes = (text) => new TextEncoder().encode(text);
const kid = (token) => decodeProtectedHeader(token).kid;
/** The same claims, under another signature. */
const resigned = (token, secret, claims) =>
  new SignJWT({ ...decodeJwt(token), ...claims })
    .setProtectedHeader({ ...decodeProtectedHeader(token), alg: "HS256" })
    .sign(bytes(secret));

async function tokenOf(mortise, client_id, scope = "orders:read") {
  const body = new URLSearchParams({ grant_type: "client_credentials", client_id, client_secret: "se/cr+et", scope });
  const response = await fetch(`${mortise.issuer}/oauth/token`, { method: "POST", body });
  assert.equal(response.status, 200);
  return (await response.json()).access_token;
}

/** Compiles and starts the service with one of the manual's `keys.ts`. The result gives a request's status. */
async function startNest(t, mortise, keys, files = {}) {
  const [folder, port] = [scratch(), await freePort()];
  const ports = { 3000: port, 8080: portOf(mortise.issuer) };
  const compilerOptions = { module: "nodenext", target: "es2022", experimentalDecorators: true, noCheck: true };
  const all = {
    "main.ts": printed("recipes.md", "main.ts", ports),
    "keys.ts": printed("recipes.md", `keys.ts, ${keys}`, ports),
    "package.json": JSON.stringify({ type: "module" }),
    "tsconfig.json": JSON.stringify({ compilerOptions: { ...compilerOptions, emitDecoratorMetadata: true } }),
    ...files,
  };
  for (const [name, text] of Object.entries(all)) writeFileSync(join(folder, name), text);
  symlinkSync(modules, join(folder, "node_modules"));
  await run(join(modules, ".bin/tsc"), [], { cwd: folder });
  await start(t, port, process.execPath, ["main.js"], { cwd: folder, env });
  return async (token, method = "GET") => {
    const headers = token && { authorization: `Bearer ${token}` };
    const response = await fetch(`http://127.0.0.1:${port}/orders`, { method, headers });
    await response.arrayBuffer();
    return response.status;
  };
}

async function authlib(t, mortise, app) {
  const cwd = scratch();
  writeFileSync(join(cwd, "sso.py"), printed("recipes.md", "sso.py", { 5000: app.port, 8080: portOf(mortise.issuer) }));
  const driver = "import json, sys, sso; print(json.dumps(getattr(sso, sys.argv[1])(*json.loads(sys.argv[2]))))";
  async function python(name, ...args) {
    const options = { cwd, env: { ...process.env, ...env } };
    const { stdout } = await run(join(tools, "python/bin/python"), ["-c", driver, name, JSON.stringify(args)], options);
    return JSON.parse(stdout);
  }

  await t.test("signs a person in, refreshes, introspects and revokes", async (t) => {
    const [[url, pending], page] = [await python("begin_sign_in"), await (await visitors(t))()];
    await page.goto(url);
    await submit(page, { username: "ada", password });
    const [person, tokens] = await python("finish_sign_in", page.url(), pending);
    assert.deepEqual([person.sub, person.email, person.nonce], ["ada-1", "ada@example.org", pending.nonce]);
    assert.equal((await python("check", tokens.access_token, "orders:read")).sub, "ada-1");
    await assert.rejects(python("check", tokens.id_token, "orders:read"), /InvalidTokenError/);

    const renewed = await python("refresh", tokens.refresh_token);
    assert.notEqual(renewed.refresh_token, tokens.refresh_token);
    assert.equal(await python("is_active", renewed.access_token), true);
    await python("revoke", renewed.refresh_token);
    assert.equal(await python("is_active", renewed.access_token), false);
    await assert.rejects(python("refresh", renewed.refresh_token), /invalid_grant/);
  });

  await t.test("gets a token of its own, which passes as an RFC 9068 one for its scope alone", async () => {
    const { access_token } = await python("own_token", "orders:read");
    assert.equal((await python("check", access_token, "orders:read")).sub, "shop");
    await assert.rejects(python("check", access_token, "orders:write"), /InsufficientScopeError/);
    await assert.rejects(python("check", await tokenOf(mortise, "other"), "orders:read"), /InvalidTokenError/);
  });
}

async function nestWithKeySet(t, mortise) {
  const ask = await startNest(t, mortise, "from the key set");

  await t.test("the guard wants the route's scope", async () => {
    const [reader, writer] = [await tokenOf(mortise, "shop"), await tokenOf(mortise, "shop", "orders:write")];
    assert.deepEqual([await ask(reader), await ask(reader, "POST")], [200, 403]);
    assert.deepEqual([await ask(writer), await ask(writer, "POST")], [403, 201]);
  });

  await t.test("a token that is missing, another API's, unsigned or signed with the public key is 401", async () => {
    const good = await tokenOf(mortise, "shop");
    const unsigned = `${Buffer.from('{"alg":"none"}').toString("base64url")}.${good.split(".")[1]}.`;
    const confused = await resigned(good, mortise.run("keys", "export"));
    for (const token of [undefined, await tokenOf(mortise, "other"), unsigned, confused]) {
      assert.equal(await ask(token), 401);
    }
  });

  for (const publish_ahead of ["1s", "0s"]) {
    await t.test(`no request fails through a rotation that is published ${publish_ahead} ahead`, async () => {
      const old = await tokenOf(mortise, "shop");
      const passed = { old: 0, new: 0 };
      let isOver = false;
      const rotate = async () => {
        assert.equal((await mortise.admin("POST", "/v1/admin/keys/rotate", { publish_ahead })).status, 200);
      };
      async function work() {
        for (let round = 0; passed.new < 100 && !isOver; round++) {
          assert.ok(round < 5000, "the new key never signed");
          const token = await tokenOf(mortise, "shop");
          assert.deepEqual(await Promise.all([ask(token), ask(old)]), [200, 200]);
          if (++passed[kid(token) === kid(old) ? "old" : "new"] === 20 && passed.new === 0) await rotate();
        }
      }
      await Promise.all(Array.from({ length: 4 }, work)).finally(() => (isOver = true));
      assert.ok(passed.old >= 20 && passed.new >= 100, JSON.stringify(passed));
    });
  }
}

test("libraries", async (t) => {
  const app = await echo(t);
  const parts = ["a static key", "Authlib", "a shared secret", "the untested programs"];
  const config = parts.map((part) => printed("recipes.md", `mortise.toml, for ${part}`, { 5000: app.port })).join("");
  const mortise = await serve(t, config + OWN, { env });

  await t.test("Authlib", (t) => authlib(t, mortise, app));
  await t.test("NestJS with jwks-rsa", (t) => nestWithKeySet(t, mortise));

  await t.test("NestJS with an exported key works until a rotation", async (t) => {
    const pem = mortise.run("keys", "export");
    assert.match(pem, /^-----BEGIN PUBLIC KEY-----\n/);
    const ask = await startNest(t, mortise, "from a file", { "mortise.pem": pem });
    const token = await tokenOf(mortise, "shop");
    assert.deepEqual([await ask(token), await ask(await resigned(token, pem))], [200, 401]);
    await mortise.admin("POST", "/v1/admin/keys/rotate", { publish_ahead: "0s" });
    assert.deepEqual([await ask(token), await ask(await tokenOf(mortise, "shop"))], [200, 401]);
  });

  await t.test("NestJS with a shared secret takes whatever it signs, and Mortise only what it issued", async (t) => {
    const ask = await startNest(t, mortise, "from a shared secret");
    const check = async (token) => (await mortise.call("GET", "/v1/auth/check?audience=orders", { token })).status;
    const issued = await tokenOf(mortise, "billing");
    assert.equal(decodeProtectedHeader(issued).alg, "HS256");
    assert.deepEqual([await ask(issued), await check(issued)], [200, 200]);
    const homemade = await resigned(issued, env.JWT_SECRET, { sub: "ada-1" });
    assert.deepEqual([await ask(homemade), await check(homemade)], [200, 401]);
    assert.equal(await ask(await resigned(issued, "another secret of thirty-two bytes")), 401);
  });

  await t.test("Mortise accepts the clients of the untested programs", async () => {
    for (const id of ["grafana", "argocd", "kubernetes", "gitlab"]) {
      assert.equal((await mortise.admin("GET", `/v1/admin/clients/${id}`)).status, 200, id);
    }
  });
});
