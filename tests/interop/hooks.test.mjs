// The built-in hooks: `rules`, and after it `gropius`, against a stand-in for the backend's internal API.

import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import test from "node:test";

import { createRemoteJWKSet, decodeJwt, jwtVerify } from "jose";

import { EVERYTHING, flowApp, instance } from "./support/flow-app.mjs";
import { PASSWORD, allUsers, createUser } from "./support/people.mjs";
import { gitHub } from "./support/providers/github.mjs";
import { DROP, html, json, site } from "./support/site.mjs";

async function gropiusBackend(t) {
  const users = new Map();
  function createGropiusUser({ headers, params: { query, variables } }) {
    if (headers.authorization !== "Bearer internal") return json({ message: "Unauthorized" }, 401);
    if (!query.includes("createGropiusUser") || !/^[\w-]+$/.test(variables.input.username)) {
      return json({ errors: [{ message: "Validation error" }] });
    }
    const id = randomUUID();
    users.set(id, variables.input);
    return json({ data: { createGropiusUser: { gropiusUser: { id } } } });
  }
  return { ...(await site(t, { "POST /graphql": createGropiusUser })), users };
}

test("hooks", async (t) => {
  const [github, backend] = [await gitHub(t), await gropiusBackend(t)];
  const app = await flowApp(
    t,
    `registration = { open = true }
    ${instance("github", "github", `${github.keys}, groups = true`, "provision = true")}
    ${instance("public", "github", `${github.keys}, groups = true`, "provision = true")}

    [[roles]]
    id = "operations"

    [[hooks]]
    id = "rules"
    plugin = "rules"
    [hooks.config]
    allowed_email_domains = ["example.org", "*.example.net"]
    exempt_instances = ["public"]
    group_roles = [{ instance = "github", group = "acme/ops", roles = ["operations"] }]
    claims = { region = "eu", department = "none" }
    attribute_claims = { department = "dept" }

    [[hooks]]
    id = "gropius"
    plugin = "gropius"
    config = { url = "${backend.url}/graphql", token = "internal" }`,
  );
  const { mortise } = app;
  const withAddress = (email) => ({ emails: [{ email, primary: true, verified: true }] });
  const begin = (username) => app.post("password", "register", { username, password: PASSWORD });

  await t.test("gropius: a new user takes the backend's id, and the backend accepts their token", async () => {
    github.account("ada");
    const details = { displayName: "Ada Lovelace", email: "ada@example.org" };
    const tokens = await app.register(await app.redirect("github", "register"), "ada.l", details);
    const keys = createRemoteJWKSet(new URL(`${mortise.issuer}/.well-known/jwks.json`));
    const { payload } = await jwtVerify(tokens.access_token, keys, { audience: "backend", algorithms: ["RS256"] });
    assert.deepEqual([...backend.users], [[payload.sub, { username: "ada-l", ...details, isAdmin: false }]]);

    assert.equal((await app.redirect("github")).claims.sub, payload.sub);
    assert.equal(backend.users.size, 1);
  });

  await t.test("gropius: so do provisioned users and those whom an admin creates", async () => {
    github.account("grace");
    assert.equal(backend.users.get((await app.redirect("github")).claims.sub)?.username, "grace");
    assert.equal(backend.users.get((await createUser(mortise, "alan")).id)?.username, "alan");
  });

  await t.test("gropius: a failing backend denies, and the registration can be tried again", async () => {
    const [pending, before] = [await begin("tony"), await allUsers(mortise)];
    const details = { username: "tony", displayName: "Tony", email: "tony@example.org" };
    const attempt = () => app.registration("self-register", pending, details);
    for (const reply of [DROP, html("No", 401), html("nonsense"), json({ errors: [{ message: "No" }] }), json({})]) {
      const { status, body } = await backend.answering("POST /graphql", reply, attempt);
      assert.deepEqual([status, body.message], [503, "A required check is unavailable just now. Try again later."]);
    }
    assert.deepEqual(await allUsers(mortise), before);
    assert.equal((await attempt()).status, 201);
  });

  await t.test("rules: only listed domains come in, and a later hook never hears of the others", async () => {
    const before = backend.users.size;
    for (const domain of ["example.com", "notexample.org", "sub.example.org", "example.net"]) {
      github.account("outsider", withAddress(`outsider@${domain}`));
      assert.equal((await app.redirect("github")).error_description, "You need an email address at an allowed domain.");
    }
    assert.equal(backend.users.size, before);
    assert.equal((await app.redirect("public")).status, 200);
    github.account("insider", withAddress("insider@eu.example.net"));
    assert.equal((await app.redirect("github")).status, 200);
  });

  await t.test("rules: an address that was only typed registers, but does not sign in", async () => {
    const refusal = await app.register(await begin("typist"), "typist", { email: "typist@example.org" });
    for (const { error, error_description } of [refusal, await app.signIn("typist")]) {
      assert.deepEqual([error, error_description], ["invalid_grant", "Verify your email address, then sign in again."]);
    }
  });

  await t.test("rules: a group gives a role only at its own instance, and only while it lasts", async () => {
    const rolesAt = async (id) => (await app.redirect(id, "login", EVERYTHING)).claims.roles;
    const account = github.account("edsger", { teams: ["acme/ops"] });
    assert.deepEqual([await rolesAt("github"), await rolesAt("public")], [["operations", "user"], ["user"]]);
    account.teams = [];
    assert.deepEqual(await rolesAt("github"), ["user"]);
  });

  await t.test("rules: claims reach access tokens, ID tokens, refreshed ones and a client's own", async () => {
    await createUser(mortise, "barbara", { attributes: { dept: "research" } });
    const tokens = await app.signIn("barbara", { scope: "openid" });
    for (const { region, department } of [
      tokens.claims,
      decodeJwt(tokens.id_token),
      (await app.refresh(tokens)).claims,
    ]) {
      assert.deepEqual([region, department], ["eu", "research"]);
    }
    const { claims } = await app.token("/oauth/token", { grant_type: "client_credentials" });
    assert.deepEqual([claims.region, claims.department], ["eu", "none"]);
  });
});
