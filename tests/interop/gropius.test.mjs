// Chromium at a page that behaves as Gropius's front end does, behind an nginx that forwards only `/auth` to Mortise.

import assert from "node:assert/strict";
import { verify } from "node:crypto";
import { once } from "node:events";
import { copyFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { json } from "node:stream/consumers";
import { test } from "node:test";

import { internalReply } from "./support/gropius-backend.mjs";
import { portOf } from "./support/manual.mjs";
import { serve } from "./support/mortise.mjs";
import { freePort, root, scratch, start, until } from "./support/process.mjs";
import { visitors } from "./support/visitor.mjs";

const password = "plums ripen under glass";
const ADA = { __typename: "GropiusUser", id: "ada", username: "ada", displayName: "Ada", isAdmin: true };
const IMPRINT = { id: "imprint", label: "Imprint", priority: 1, text: "Acme <b>Ltd</b>" };

/**
 * The backend checks the signature with its one key, the audience, the expiry, and that it knows the user.
 * @param {string} token
 * @param {string} jwtPublicKey
 */
function isAccepted(token, jwtPublicKey) {
  const [header, payload, signature] = token.split(".");
  if (!signature) return false;
  const pem = Buffer.from(jwtPublicKey, "base64").toString();
  if (!verify("RSA-SHA256", Buffer.from(`${header}.${payload}`), pem, Buffer.from(signature, "base64url"))) return false;

  const { aud, exp, sub } = JSON.parse(Buffer.from(payload, "base64url").toString());
  return [aud].flat().includes("backend") && exp > Date.now() / 1000 && sub === ADA.id;
}

/**
 * Serves the public API at `/api/graphql`, and the internal one at any other path.
 * @param {import("node:test").TestContext} t
 */
async function standInBackend(t) {
  const backend = { port: await freePort(), jwtPublicKey: "" };
  const server = createServer(async (request, response) => {
    const body = /** @type {{query?: string}} */ (await json(request));
    response.setHeader("content-type", "application/json");
    if (request.url !== "/api/graphql") {
      response.end(JSON.stringify(internalReply({ users: { ada: ADA }, legalInformation: [IMPRINT] }, body)));
    } else if (isAccepted(request.headers.authorization?.replace("Bearer ", "") ?? "", backend.jwtPublicKey)) {
      response.end(JSON.stringify({ data: { currentUser: ADA } }));
    } else {
      response.writeHead(403).end("{}");
    }
  });
  await once(server.listen(backend.port, "127.0.0.1"), "listening");
  t.after(() => server.close().closeAllConnections());
  return backend;
}

/**
 * @param {import("node:test").TestContext} t
 * @param {{own: number, mortise: number, backend: number}} ports
 */
function startNginx(t, ports) {
  const folder = scratch();
  copyFileSync(join(root, "tests/interop/support/gropius-front-end.html"), join(folder, "index.html"));
  const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((name) => `${name}_temp_path ${name};`);
  const site = `server {
    listen 127.0.0.1:${ports.own};
    location /auth { proxy_pass http://127.0.0.1:${ports.mortise}; }
    location /api/graphql { proxy_pass http://127.0.0.1:${ports.backend}; }
    location / { root ${folder}; try_files /index.html =404; }
  }`;
  const http = `http { access_log off; ${temporary.join("")} ${site} }`;
  writeFileSync(join(folder, "nginx.conf"), `daemon off; master_process off; pid nginx.pid; events {} ${http}`);
  return start(t, ports.own, "/usr/sbin/nginx", ["-p", folder, "-c", "nginx.conf", "-e", "stderr"]);
}

test("the front end signs in, refreshes, reloads and signs out", async (t) => {
  const backend = await standInBackend(t);
  const port = await freePort();
  const origin = `http://127.0.0.1:${port}`;
  const config = `
    gropius = { internal_url = "http://127.0.0.1:${backend.port}/graphql" }
    users = [{ id = "ada", username = "ada", password = "${password}", roles = ["admin"] }]`;
  const mortise = await serve(t, config, { env: { MORTISE_ISSUER: `${origin}/auth` } });
  backend.jwtPublicKey = mortise.run("keys", "export", "--base64").trim();
  await startNginx(t, { own: port, mortise: portOf(mortise.issuer), backend: backend.port });

  const page = await (await visitors(t))();
  /** @type {string[]} */
  const faults = [];
  page.on("pageerror", (error) => faults.push(error.message));
  const passwordField = page.locator('input[name="password"]');
  const signedIn = page.getByText("Signed in as ada");

  await t.test("the sign-in page leads to the backend's legal information", async () => {
    await until("the legal information", async () => (await fetch(`${origin}/auth/flow/legal-information/imprint`)).ok);
    await page.goto(origin, { waitUntil: "commit" });
    await page.getByRole("link", { name: "Imprint" }).click();
    await page.getByText(IMPRINT.text).waitFor();
    await page.getByRole("link", { name: "Back to Gropius" }).click();
  });

  await t.test("the backend accepts the refreshed token", async () => {
    await page.locator('input[name="username"]').fill("ada");
    await passwordField.fill(password);
    await page.locator("button.primary").click();
    await signedIn.waitFor();
  });

  await t.test("a reload signs in again without a page, also after the keys have been rotated", async () => {
    const token = mortise.run("admin-token").trim();
    const rotated = await mortise.call("POST", "/auth/v1/admin/keys/rotate", { token, body: { publish_ahead: "0s" } });
    assert.equal(rotated.status, 200);
    await page.reload({ waitUntil: "commit" });
    await signedIn.waitFor();
  });

  await t.test("the link to the account leads to Mortise's page", async () => {
    await page.getByRole("link", { name: "Account" }).click();
    await page.waitForURL(`${origin}/auth/account`);
    await page.goto(origin, { waitUntil: "commit" });
    await signedIn.waitFor();
  });

  await t.test("after signing out, the next visit asks for the password", async () => {
    await page.getByRole("button", { name: "Log out" }).click();
    await passwordField.waitFor();
    await page.goto(origin, { waitUntil: "commit" });
    await passwordField.waitFor();
  });

  assert.deepEqual(faults, []);
});
