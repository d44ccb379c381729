// The flows on the routes of the Gropius login service: registration, linking and groups.

import assert from "node:assert/strict";
import test from "node:test";

import { EVERYTHING, flowApp, instance } from "./support/flow-app.mjs";
import { FormBrowser } from "./support/form-browser.mjs";
import { PASSWORD, allUsers, createUser, identityAt } from "./support/people.mjs";
import { gitHub } from "./support/providers/github.mjs";
import { typePassword } from "./support/relying-party.mjs";

test("with registration open", async (t) => {
  const github = await gitHub(t);
  const app = await flowApp(
    t,
    `registration = { open = true }
    ${instance("github", "github", github.keys)}
    ${instance("implicit", "github", github.keys, "implicit_signup = true")}`,
  );
  const { mortise } = app;
  const self = (tokens, path = "") => mortise.call("GET", `/login/user/self${path}`, { token: tokens.access_token });

  await t.test("the strategies and instances are listed, without their secrets", async () => {
    const strategies = (await mortise.call("GET", "/login/strategy")).body;
    const of = (name) => strategies.find(({ typeName }) => typeName === name);
    assert.deepEqual(
      [of("github").needsRedirectFlow, of("github").canSync, of("userpass").canSync],
      [true, true, false],
    );
    assert.deepEqual(Object.keys(of("userpass").acceptsVariables).sort(), ["password", "username"]);
    const instances = (await mortise.call("GET", "/login/strategyInstance")).body;
    assert.deepEqual(instances.map(({ id }) => id).sort(), ["github", "implicit", "password"]);
    assert.doesNotMatch(JSON.stringify(instances), /provider-secret/);
  });

  await t.test("posted credentials register, and then sign in", async () => {
    const pending = await app.post("password", "register", { username: "ada", password: PASSWORD });
    assert.deepEqual([pending.status, pending.token_type, pending.claims.aud], [200, "bearer", "login-register"]);
    assert.ok(pending.claims.exp - pending.claims.iat <= 600);
    assert.equal((await self(pending)).status, 401);
    assert.equal((await app.signIn("ada")).error, "invalid_grant");

    const tokens = await app.register(pending, "ada");
    assert.equal(tokens.scope, "backend login");
    assert.ok(["backend", "login"].every((audience) => tokens.claims.aud.includes(audience)));
    assert.equal((await self(tokens)).body.username, "ada");
    assert.equal((await app.registration("self-register", pending, { username: "b", displayName: "b" })).status, 401);
    assert.equal((await app.signIn("ada")).claims.sub, tokens.claims.sub);
    const wrong = await app.signIn("ada", { password: "wrong" });
    assert.deepEqual([wrong.status, wrong.error], [400, "invalid_grant"]);
  });

  await t.test("two people who register one name never share a password", async () => {
    const passwords = ["the first one's own words", "the second one's own words"];
    const begin = (password) => app.post("password", "register", { username: "contested", password });
    const [first, second] = [await begin(passwords[0]), await begin(passwords[1])];
    const { claims } = await app.register(first, "contested");
    const late = await app.registration("self-register", second, { username: "contested", displayName: "Late" });
    assert.equal(late.status, 400);
    assert.equal((await app.refresh(second)).scope, "login-register");
    assert.equal((await app.signIn("contested", { password: passwords[1] })).error, "invalid_grant");
    assert.equal((await app.signIn("contested", { password: passwords[0] })).claims.sub, claims.sub);
  });

  await t.test("a redirect registers with the provider's suggestion, and then signs in", async () => {
    github.account("grace", { name: "Grace Hopper" });
    assert.equal((await app.redirect("github")).error, "access_denied");
    const pending = await app.redirect("github", "register");
    const suggestion = { status: "ok", username: "grace", displayName: "Grace Hopper", email: "grace@example.org" };
    assert.deepEqual((await app.registration("data-suggestion", pending)).body, suggestion);
    const { claims } = await app.register(pending, "grace");
    assert.equal((await app.redirect("github")).claims.sub, claims.sub);
    assert.equal((await identityAt(mortise, claims.sub, "github")).vault, "none");

    github.account("grace");
    const namesake = await app.registration("data-suggestion", await app.redirect("github", "register"));
    assert.equal(namesake.body.status, "username-taken");
  });

  await t.test("with implicit signup, a stranger's sign-in begins a registration", async () => {
    github.account("alan");
    const { claims } = await app.register(await app.redirect("implicit"), "alan");
    assert.equal((await app.redirect("implicit")).claims.sub, claims.sub);
  });

  await t.test("register-sync fills the vault, also of an identity that exists", async () => {
    github.account("edsger");
    const fresh = await app.register(await app.redirect("github", "register-sync"), "edsger");
    assert.equal((await self(fresh, "/loginData")).body[0].vault, "connected");

    github.account("barbara");
    const existing = await app.register(await app.redirect("github", "register"), "barbara");
    assert.equal((await app.redirect("github", "register-sync")).claims.sub, existing.claims.sub);
    assert.equal((await self(existing, "/loginData")).body[0].vault, "connected");
  });

  await t.test("a callback works once, in the browser that began it, at its own instance", async () => {
    github.account("tony");
    const [browser, stopAt] = [new FormBrowser(), `${mortise.issuer}/authenticate/oauth/github/callback`];
    const { next } = await browser.open(app.redirectUrl("github", "register"), { stopAt });
    const other = new FormBrowser();
    await other.open(`${mortise.issuer}/signin`);
    assert.match((await other.open(next)).alerts[0], /another browser/);
    assert.equal((await browser.open(next.href.replace("/github/", "/implicit/"))).status, 400);
    assert.equal((await app.arrive(await browser.open(next))).scope, "login-register");
    assert.equal((await browser.open(next)).status, 400);
  });

  await t.test("a callback can be posted from the provider's page", async () => {
    github.account("robin");
    const [browser, stopAt] = [new FormBrowser(), `${mortise.issuer}/authenticate/oauth/github/callback`];
    const { next } = await browser.open(app.redirectUrl("github", "register"), { stopAt });
    // Another site's POST comes without the cookies.
    const bounce = await fetch(stopAt, { method: "POST", body: next.searchParams, redirect: "manual" });
    const page = await browser.open(new URL(bounce.headers.get("location"), stopAt));
    assert.equal((await app.arrive(page)).scope, "login-register");
  });

  await t.test("the hosted page offers the same registration to any client", async () => {
    github.account("frances", { name: "Frances Allen" });
    const details = await (await app.hostedPage()).press("Continue with implicit");
    assert.deepEqual([details.title, details.values.username], ["Create your account", "frances"]);
    const { claims } = await app.arrive(await details.press("Continue", { username: "fran" }));
    assert.deepEqual([claims.preferred_username, claims.name, claims.email_verified], ["fran", "Frances Allen", true]);
  });
});

test("with registration closed", async (t) => {
  const github = await gitHub(t);
  const staff = 'provision = true\ngroup_roles = { "acme/ops" = ["operations"] }';
  const app = await flowApp(
    t,
    `${instance("github", "github", github.keys)}
    ${instance("staff", "github", `${github.keys}, groups = true`, staff)}
    [[roles]]
    id = "operations"`,
  );
  const { mortise } = app;
  const adminLink = (pending, userIdToLink, bearer = mortise.run("admin-token").trim()) =>
    app.registration("admin-link", pending, { userIdToLink }, bearer);

  await t.test("nobody registers", async () => {
    github.account("stranger");
    const pending = await app.redirect("github", "register");
    const reply = await app.registration("self-register", pending, { username: "stranger", displayName: "S" });
    assert.deepEqual([reply.status, reply.body.message], [403, "Registration is closed."]);
    assert.deepEqual(await allUsers(mortise), []);
  });

  await t.test("a user links an identity, and can unlink any but the last", async () => {
    const [{ id }, own] = [await createUser(mortise, "ada"), await app.signIn("ada")];
    github.account("ada");
    const pending = await app.redirect("github", "register");
    assert.equal((await app.registration("self-link", pending)).status, 401);
    assert.equal((await app.registration("self-link", pending, {}, own.access_token)).status, 201);
    assert.equal((await app.refresh(pending)).claims.sub, id);
    assert.equal((await app.redirect("github")).claims.sub, id);

    const unlink = async (name) => {
      const path = `/login/user/self/loginData/${(await identityAt(mortise, id, name)).id}`;
      return (await mortise.call("DELETE", path, { token: own.access_token })).status;
    };
    assert.deepEqual([await unlink("github"), await unlink("password")], [200, 400]);
    assert.equal((await app.redirect("github")).error, "access_denied");
  });

  await t.test("the hosted page links too, and a matching address alone does not", async () => {
    const { id } = await createUser(mortise, "grace");
    github.account("grace");
    const offer = await (await app.hostedPage()).press("Continue with GitHub");
    assert.equal(await identityAt(mortise, id, "github"), undefined);
    const arrival = await typePassword(await offer.press("Link it to an account that I have"), "grace");
    assert.equal((await app.arrive(arrival)).claims.sub, id);
    assert.equal((await app.redirect("github")).claims.sub, id);
  });

  await t.test("only an admin links to someone else, and gets no token by it", async () => {
    const [{ id }, own] = [await createUser(mortise, "alan"), await app.signIn("alan")];
    github.account("turing");
    const pending = await app.redirect("github", "register");
    assert.equal((await adminLink(pending, id, own.access_token)).status, 403);
    assert.equal((await adminLink(pending, "nobody")).status, 404);
    assert.equal((await adminLink(pending, id)).status, 201);
    assert.equal((await app.refresh(pending)).error, "invalid_grant");
    assert.equal((await app.redirect("github")).claims.sub, id);
  });

  await t.test("an admin's link sets a password", async () => {
    const [{ id }, password] = [await createUser(mortise, "tony"), "words that an admin chose"];
    assert.equal((await adminLink(await app.post("password", "register", { password }), id)).status, 201);
    assert.equal((await app.signIn("tony")).error, "invalid_grant");
    assert.equal((await app.signIn("tony", { password })).claims.sub, id);
  });

  await t.test("provisioning makes a user with no form, and takes over nobody", async () => {
    github.account("barbara", { name: "Barbara Liskov" });
    const { claims } = await app.redirect("staff", "login", EVERYTHING);
    assert.deepEqual([claims.preferred_username, claims.name], ["barbara", "Barbara Liskov"]);

    github.account("barbara");
    const namesake = (await app.redirect("staff", "login", EVERYTHING)).claims;
    assert.notEqual(namesake.sub, claims.sub);
    assert.deepEqual([namesake.preferred_username, namesake.email], [undefined, undefined]);
  });

  await t.test("groups are replaced at each sign-in, and take their roles along", async () => {
    const account = github.account("edsger", { organizations: ["acme"], teams: ["acme/ops", "acme/web"] });
    const first = await app.redirect("staff", "login", EVERYTHING);
    assert.deepEqual(first.claims.groups, ["acme", "acme/ops", "acme/web"]);
    assert.deepEqual(first.claims.roles, ["operations", "user"]);

    account.teams = ["acme/web"];
    await app.redirect("staff");
    const { groups, roles } = (await app.refresh(first)).claims;
    assert.deepEqual([groups, roles], [["acme", "acme/web"], ["user"]]);
  });

  await t.test("a client can require a group, and be shown only some", async () => {
    const { redirect_uri } = app;
    const client = { id: "ops", secret: "the operations secret", scopes: ["groups"], redirect_uris: [redirect_uri] };
    const rules = { require_groups: ["acme/ops"], visible_groups: ["acme/o*"] };
    assert.equal((await mortise.admin("POST", "/v1/admin/clients", { ...client, ...rules })).status, 201);
    const url = app.redirectUrl("staff", "login", { client_id: "ops", scope: "groups" });
    const visit = async () => (await new FormBrowser().open(url)).query;

    const account = github.account("frances", { teams: ["acme/web"] });
    assert.equal((await visit()).error, "access_denied");
    account.teams.push("acme/ops");
    const grant = { grant_type: "authorization_code", code: (await visit()).code, redirect_uri };
    const tokens = await app.token("/oauth/token", { ...grant, client_id: "ops", client_secret: client.secret });
    assert.deepEqual(tokens.claims.groups, ["acme/ops"]);
  });

  await t.test("one call ends every session that an instance produced", async () => {
    github.account("donald");
    await createUser(mortise, "leslie");
    const [through, beside] = [await app.redirect("staff"), await app.signIn("leslie")];
    await mortise.admin("POST", "/v1/admin/strategies/staff/revoke-sessions");
    assert.deepEqual([(await app.refresh(through)).status, (await app.refresh(beside)).status], [400, 200]);
  });
});
