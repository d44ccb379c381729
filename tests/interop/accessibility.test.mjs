// The end users' pages under axe-core, in other languages too, and journeys by keyboard alone.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";

import * as oidc from "openid-client";

import { instance } from "./support/flow-app.mjs";
import { PASSWORD, mailTo, visitor } from "./support/inspector.mjs";
import { keyboardUser } from "./support/keyboard.mjs";
import { serve } from "./support/mortise.mjs";
import { createUser } from "./support/people.mjs";
import { scratch, until } from "./support/process.mjs";
import { gitHub } from "./support/providers/github.mjs";
import { SECRET, relyingParty } from "./support/relying-party.mjs";
import { clientSite } from "./support/site.mjs";

const LONG_NAME = "Landeshochschulrechenzentrumsbenutzerverwaltung Baden-Württemberg";
const NARROWEST = { phoneWidth: 320 };
const ARABIC = {
  "Sign in": "تسجيل الدخول",
  "Username or email": "اسم المستخدم أو البريد الإلكتروني",
  Password: "كلمة المرور",
  "Show the password": "إظهار كلمة المرور",
  "Forgot your password?": "هل نسيت كلمة المرور؟",
  "Continue with {provider}": "المتابعة باستخدام {provider}",
  "Your account": "حسابك",
};

/** A `template_dir` that adds Arabic. */
function folderWithArabic() {
  const folder = scratch();
  mkdirSync(join(folder, "languages"));
  writeFileSync(join(folder, "languages/ar.json"), JSON.stringify(ARABIC));
  return folder;
}

test("accessibility", async (t) => {
  const [me, app, github] = await Promise.all([visitor(t), clientSite(t), gitHub(t)]);
  const { page } = me;
  const server = await serve(
    t,
    `template_dir = ${JSON.stringify(folderWithArabic())}
    registration = { open = true, verify_email = true }
    terms = { url = "${app.url}/terms" }
    ${instance("password", "userpass", "", 'name = "Password"')}
    ${instance("campus", "github", github.keys, `name = "${LONG_NAME}"`)}
    ${instance("totp", "totp")}

    [[clients]]
    id = "wiki"
    name = "Wiki"
    secret = "${SECRET}"
    redirect_uris = ["${app.url}/callback"]

    [[clients]]
    id = "tv"
    name = "Television"
    grants = ["device_code"]`,
  );
  const wiki = await relyingParty(server.issuer, "wiki", app);
  const open = (path) => page.goto(server.issuer + path);

  /** Inspects the page, which must be the one with this heading. */
  async function inspect(name, heading) {
    assert.equal(await page.getByRole("heading", { level: 1 }).innerText(), heading);
    await me.inspect(name);
  }

  /** Comes from the app with no session. */
  async function leaveApp(parameters) {
    await page.context().clearCookies();
    await page.goto((await wiki.begin(parameters)).url.href);
  }

  await t.test("setting up", async () => {
    await page.goto(await until("the set-up link", () => server.output().match(/http\S+\/setup\?\S+/)?.[0]));
    await inspect("setup", "Welcome");
  });

  const ada = await createUser(server, "ada", { password: PASSWORD, roles: ["admin"] });

  await t.test("signing in", async () => {
    await leaveApp({ prompt: "consent" });
    await inspect("sign-in", "Sign in");
    await me.signIn("ada", "wrong");
    await me.wasRefused(401);
    await inspect("wrong-password", "Sign in");
    await me.signIn("ada");
    await inspect("terms", "Terms of use");
    await me.submit("Accept");
    await inspect("consent", "Allow Wiki?");
    await me.submit("Allow");
  });

  await t.test("signing a device in", async () => {
    const tv = await relyingParty(server.issuer, "tv", app, { auth: oidc.None() });
    const { user_code } = await oidc.initiateDeviceAuthorization(tv.config, { scope: "openid" });
    await open("/device");
    await me.fill({ Code: "AAAA-AAAA" });
    await me.submit("Continue");
    await me.wasRefused(400);
    assert.match(await me.errorBeside("Code"), /That code is wrong/);
    await inspect("device-wrong-code", "Sign a device in");
    await me.fill({ Code: user_code });
    await me.submit("Continue");
    await inspect("device-consent", "Allow Television?");
    await me.submit("Allow");
    await inspect("device-done", "Your device is signed in");
  });

  await t.test("questions before harm, and signing in to go on", async () => {
    await page.goto(oidc.buildEndSessionUrl(wiki.config).href);
    await inspect("sign-out-question", "Sign out?");
    await open("/account");
    await me.submit("Withdraw");
    await inspect("withdraw-question", "Withdraw this app’s access?");

    assert.equal((await server.admin("DELETE", `/v1/admin/users/${ada.id}/sessions`)).status, 204);
    await me.submit("Yes, withdraw");
    await inspect("sign-in-to-go-on", "Sign in to go on");
  });

  await t.test("signing up", async () => {
    await leaveApp({ prompt: "create" });
    await inspect("sign-up", "Create your account");
    await me.fill({ Email: "grace@example.org" });
    await me.submit("Continue");
    await me.fill({ Password: "short" });
    await me.submit("Create account");
    assert.match(await me.errorBeside("Password"), /12/);
    await inspect("sign-up-weak-password", "Choose how you sign in");
    await me.fill({ Password: PASSWORD });
    await me.submit("Create account");
    await me.submit("Accept");
    await inspect("sign-up-code", "Check your mail");

    github.account("hubot");
    await leaveApp();
    await me.submit(`Continue with ${LONG_NAME}`);
    await inspect("newcomer", "Are you new here?");
  });

  await t.test("a second factor", async () => {
    const [, acr_values] = wiki.config.serverMetadata().acr_values_supported;
    await createUser(server, "alan", { password: PASSWORD });
    await leaveApp({ acr_values });
    await me.signIn("alan");
    await me.inspect("factor-enrolment");
    const key = (await page.getByRole("main").innerText()).match(/(?:[A-Z2-7]{4} ?){8}/)[0];
    const code = execFileSync("oathtool", ["--totp", "--base32", key], { encoding: "utf8" }).trim();
    await me.fill({ "The code that the app shows": code });
    await me.submit("Continue");
    await inspect("recovery-codes", "Save your recovery codes");
    await me.submit("Finish");

    await leaveApp();
    await me.signIn("alan");
    await inspect("second-factor", "Confirm that it is you");
  });

  await t.test("recovery, and errors", async () => {
    await createUser(server, "linus", { password: PASSWORD });
    await leaveApp();
    await me.follow("Forgot your password?");
    await inspect("forgot-password", "Reset your password");
    await me.fill({ Email: "linus@example.org" });
    await me.submit("Send the link");
    await page.goto((await mailTo(server, "linus@example.org")).match(/http\S+\/reset-password\?\S+/)[0]);
    await inspect("new-password", "Choose a password");

    await open("/reset-password?token=spent");
    await me.wasRefused(400);
    await inspect("spent-link", "This link no longer works");
    await open("/verify-email");
    await inspect("confirm-address", "Confirm your address");
    await leaveApp({ redirect_uri: `${app.url}/unregistered` });
    await me.wasRefused(400);
    await inspect("error", "That did not work");
  });

  await t.test("an organization's own admin", async () => {
    const olga = await createUser(server, "olga", { password: PASSWORD });
    const acme = "/v1/admin/organizations/acme";
    assert.equal((await server.admin("POST", "/v1/admin/organizations", { id: "acme", name: "Acme" })).status, 201);
    assert.equal((await server.admin("PUT", `${acme}/members/${olga.id}`, { roles: ["admin"] })).status, 200);
    await page.context().clearCookies();
    await open("/account");
    await me.signIn("olga");
    await me.submit("Accept");
    await me.follow("Manage Acme");
    await inspect("organization", "Acme");

    await me.follow("Members");
    await me.fill({ Email: "invited@acme.example" });
    await me.submit("Send the invitation");
    await inspect("organization-members", "Acme");
    await me.follow("Domains");
    await me.fill({ Domain: "acme.example" });
    await me.submit("Add a domain");
    await inspect("organization-domains", "Acme");

    await me.follow("Single sign-on");
    await inspect("organization-providers", "Acme");
    await me.follow("Connect a provider with SAML");
    await inspect("organization-new-saml", "Acme");
    await me.follow("Single sign-on");
    await me.follow("Connect a provider with OpenID Connect");
    await me.fill({ "Issuer URL": "https://id.acme.example", "Client ID": "mortise", "Client secret": SECRET });
    await me.submit("Save");
    await inspect("organization-provider", "Acme");

    await me.follow("Provisioning");
    await me.fill({ Name: "Entra" });
    await me.submit("Create a token");
    await inspect("organization-scim", "Acme");
  });

  await t.test("German with a long provider name, on the narrowest phone", async (t) => {
    const german = await visitor(t, { locale: "de" });
    await german.page.goto(`${server.issuer}/account`);
    await german.sees(`Weiter mit ${LONG_NAME}`);
    await german.inspect("german-sign-in", NARROWEST);
    await german.fill({ "Benutzername oder E-Mail": "ada", Passwort: PASSWORD });
    await german.submit("Anmelden");
    await german.sees(`${LONG_NAME} hinzufügen`);
    await german.inspect("german-account", NARROWEST);
  });

  await t.test("right to left", async (t) => {
    const arabic = await visitor(t, { locale: "ar" });
    await arabic.page.goto(`${server.issuer}/account`);
    assert.equal(await arabic.page.locator("html").getAttribute("dir"), "rtl");
    await arabic.inspect("arabic-sign-in");
    await arabic.fill({ [ARABIC["Username or email"]]: "ada", [ARABIC.Password]: PASSWORD });
    await arabic.submit(ARABIC["Sign in"]);
    await arabic.sees(ARABIC["Your account"]);
    await arabic.inspect("arabic-account");
  });

  await t.test("by keyboard alone, an admin signs in, adds a role and deletes it", async () => {
    const keys = keyboardUser(page);
    const readRole = () => server.admin("GET", "/v1/admin/roles/support");
    await page.context().clearCookies();
    await open("/console");
    await keys.type("Username or email", "ada");
    await keys.type("Password", PASSWORD);
    await keys.enter("button", "Sign in");

    await keys.enter("link", "Roles");
    await keys.pressOn(page.getByRole("link", { name: "Skip to the content" }), "Enter");
    await page.keyboard.press("Tab");
    assert.equal(await page.locator(":focus").innerText(), "Add a role");
    await keys.enter("link", "Add a role");
    await keys.type("ID", "support");
    await keys.pressOn(me.field("users:read"), "Space");
    await keys.enter("button", "Create role");
    assert.deepEqual((await readRole()).body.permissions, ["users:read"]);

    await keys.enter("link", "support");
    await keys.pressOn(page.getByText("Delete role…"), "Enter");
    await me.inspect("role-question");
    await keys.enter("button", "Yes, delete role");
    assert.equal((await readRole()).status, 404);
  });
});
