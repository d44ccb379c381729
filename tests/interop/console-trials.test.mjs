// The console's trials and role picker, the launcher and remembered devices, in Chromium.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { test } from "node:test";

import { instance } from "./support/flow-app.mjs";
import { PASSWORD, visitor } from "./support/inspector.mjs";
import { keyboardUser } from "./support/keyboard.mjs";
import { serve } from "./support/mortise.mjs";
import { allUsers, createUser } from "./support/people.mjs";
import { gitHub } from "./support/providers/github.mjs";
import { json } from "./support/site.mjs";

const numbered = (prefix, count) => Array.from({ length: count }, (_, index) => `${prefix}-${10 + index}`);
/** So many that their pages offer a search. */
const ROLES = numbered("role", 30);
const TOOLS = numbered("tool", 12);

const role = (id) => `
  [[roles]]
  id = "${id}"`;

const client = (id, more = "") => `
  [[clients]]
  id = "${id}"
  home_url = "https://${id}.example.org/"
  redirect_uris = ["https://${id}.example.org/callback"]
  ${more}`;

test("trials, pickers, the launcher and remembered devices", async (t) => {
  const [me, github] = await Promise.all([visitor(t), gitHub(t)]);
  const { page } = me;
  const server = await serve(
    t,
    `sessions = { remember_device = "30d" }
    ${instance("password", "userpass", "", 'name = "Password"')}
    ${instance("github", "github", `${github.keys}, groups = true`, 'name = "GitHub"\nprovision = true')}
    ${instance("totp", "totp", "", 'name = "Authenticator"')}
    ${ROLES.map(role).join("")}
    ${TOOLS.map((id) => client(id)).join("")}
    ${client("wiki", 'name = "Wiki <b>"')}
    ${client("payroll", 'require_roles = ["admin"]')}`,
  );
  await createUser(server, "ada", { password: PASSWORD, roles: ["admin"] });
  const grace = await createUser(server, "grace", { password: PASSWORD, display_name: "Grace <b>Hopper</b>" });

  const open = (path) => page.goto(server.issuer + path);
  const seesHeading = (name) => page.getByRole("heading", { name, exact: true }).waitFor();
  const seesAlert = (hasText) => page.getByRole("alert").filter({ hasText }).waitFor();
  const fact = (term) => page.locator(`dt:text-is("${term}") + dd`).innerText();

  async function signInAt(path, username) {
    await page.context().clearCookies();
    await open(path);
    await me.signIn(username);
  }

  await signInAt("/console", "ada");

  await t.test("a preview shows a user's claims, or why there would be no tokens", async () => {
    await open(`/console/users/${grace.id}`);
    await me.follow("Preview tokens");
    await me.fill({ Client: "wiki", Scopes: "openid profile" });
    await me.submit("Preview");
    await seesHeading("There would be tokens");
    const idToken = page.locator("details", { has: page.getByText("ID token", { exact: true }) });
    const { sub, name } = JSON.parse(await idToken.locator("pre").innerText());
    assert.deepEqual([sub, name], [grace.id, "Grace <b>Hopper</b>"]);
    await me.inspect("token-preview");

    await me.fill({ Scopes: "write" });
    await me.submit("Preview");
    await seesHeading("There would be no tokens");
    await me.sees("invalid_scope");
    await me.inspect("token-preview-refused");
  });

  await t.test("a trial asks for a password, and shows whose it is", async () => {
    await open("/console/instances/password");
    await me.follow("Try a sign-in");
    await me.inspect("trial");
    await me.submit("Begin a trial");
    await me.inspect("trial-form");
    const tryPassword = async (password) => {
      await me.fill({ "Username or email": "grace", Password: password });
      await me.submit("Continue");
    };
    await tryPassword("wrong");
    await seesAlert("The trial failed: The username or the password is wrong.");

    await me.submit("Begin a trial");
    await tryPassword(PASSWORD);
    await me.sees("The provider accepted the sign-in.");
    assert.equal(await fact("Methods"), "pwd");
    assert.equal(await page.getByTitle("Your account").locator(".name").innerText(), "ada");
  });

  await t.test("a trial leads to a provider and back, and makes no user", async () => {
    const { id } = github.account("octocat", { teams: ["acme/ops"] });
    await open("/console/instances/github");
    await me.follow("Try a sign-in");
    await me.submit("Begin a trial");
    await me.sees("The provider accepted the sign-in.");
    assert.deepEqual([await fact("Subject"), await fact("Username")], [String(id), "octocat"]);
    assert.match(await fact("Groups"), /acme\/ops/);
    await me.inspect("trial-passed");
    assert.deepEqual((await allUsers(server)).map(({ username }) => username).sort(), ["ada", "grace"]);

    const refusal = json({ error: "incorrect_client_credentials" });
    await github.answering("POST /login/oauth/access_token", refusal, () => me.submit("Begin a trial"));
    await seesAlert(/The trial failed: .*client_secret/);
    await me.inspect("trial-failed");
  });

  await t.test("roles are found by pointer and by keyboard, and a search saves nothing", async () => {
    const keys = keyboardUser(page);
    const stored = async () => (await server.admin("GET", `/v1/admin/users/${grace.id}`)).body;
    const before = await stored();
    await open(`/console/users/${grace.id}`);
    assert.equal(await me.field("role-38").count(), 0);
    await me.fill({ Name: "Grace Hopper", "Find: Roles": "role-38" });
    await me.submit("Search: Roles");
    await me.field("role-38").check();

    // Enter in the box presses the button that saves.
    await keys.type("Find: Roles", "role-39");
    await keys.enter("searchbox", "Find: Roles");
    await me.sees("1 found for “role-39”.");
    await me.field("Find: Roles").and(page.locator(":focus")).waitFor();
    assert.deepEqual(await stored(), before);
    await me.inspect("role-picker");

    await keys.pressOn(me.field("role-39"), "Space");
    await keys.enter("button", "Save changes");
    const { display_name, roles } = await stored();
    assert.equal(display_name, "Grace Hopper");
    assert.deepEqual(roles.toSorted(), [...before.roles, "role-38", "role-39"].sort());
  });

  await t.test("the launcher lists the apps that admit a person, and finds one", async () => {
    const apps = page.getByRole("main").getByRole("listitem").getByRole("link");
    await signInAt("/account", "grace");
    await me.follow("Your apps");
    assert.deepEqual(await apps.allInnerTexts(), [...TOOLS, "Wiki <b>"]);
    await me.inspect("apps");

    await me.fill({ Name: "WIKI" });
    await me.submit("Search");
    assert.equal(await apps.getAttribute("href"), "https://wiki.example.org/");
    await me.fill({ Name: "payroll" });
    await me.submit("Search");
    await me.sees("None of your apps has that name.");
    await me.inspect("apps-none");
  });

  await t.test("a remembered device skips the second factor until it is forgotten", async () => {
    // Signing out keeps the device's cookie, which clearing the cookies would not.
    async function signInAgain() {
      await me.submit("Sign out");
      await open("/account");
      await me.signIn("grace");
    }

    await signInAt("/account", "grace");
    await me.submit("Add Authenticator");
    const key = (await page.getByRole("main").innerText()).match(/(?:[A-Z2-7]{4} ?){8}/)[0];
    const code = execFileSync("oathtool", ["--totp", "--base32", key], { encoding: "utf8" }).trim();
    await me.fill({ "The code that the app shows": code });
    await me.submit("Continue");
    const [recoveryCode] = await page.getByRole("listitem").allInnerTexts();
    await me.submit("Finish");

    await signInAgain();
    assert.equal(await me.field("Remember this device").isChecked(), false);
    await me.field("Remember this device").check();
    await me.inspect("remember-device");
    await me.fill({ Code: recoveryCode });
    await me.submit("Continue");
    await me.sees("Recovery codes left: 9");

    await signInAgain();
    await seesHeading("Remembered devices");
    await me.inspect("remembered-devices");
    await me.submit("Forget all");
    await me.inspect("forget-devices-question");
    await me.submit("Yes, forget");
    // This session had skipped the step, so it no longer opens the page.
    await me.sees("The devices are forgotten.");
    await page.getByRole("link", { name: "Sign in again" }).click();
    await seesHeading("Confirm that it is you");
  });
});
