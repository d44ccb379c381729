// The console's permissions, the account page and an operator's own templates, in Chromium.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";

import { PASSWORD, mailTo, visitor } from "./support/inspector.mjs";
import { serve } from "./support/mortise.mjs";
import { scratch } from "./support/process.mjs";

const PEOPLE = `
[[roles]]
id = "helpdesk"
permissions = ["users:read"]

[[users]]
username = "ada"
email = "ada@example.org"
password = "${PASSWORD}"
roles = ["admin"]

[[users]]
username = "grace"
email = "grace@example.org"
password = "${PASSWORD}"
roles = ["helpdesk"]

[[users]]
username = "linus"
email = "linus@example.org"
password = "${PASSWORD}"
`;

test("without JavaScript the console works, and only as far as the API would", async (t) => {
  const server = await serve(t, PEOPLE);
  const me = await visitor(t, { javaScriptEnabled: false });
  const { page } = me;
  const users = async (name) => (await server.admin("GET", `/v1/admin/users?q=${name}`)).body.items;
  const linus = `${server.issuer}/console/users/${(await users("linus"))[0].id}`;
  const remove = async (form_token) =>
    (await page.request.post(linus, { form: { action: "delete", form_token } })).status();
  const become = async (username) => {
    await page.context().clearCookies();
    await page.goto(linus);
    await me.signIn(username);
  };

  await become("linus");
  await me.sees("permissions that you do not hold");

  await become("grace");
  const sections = await page.getByRole("navigation").getByRole("link").allInnerTexts();
  assert.deepEqual(sections.map((text) => text.trim()), ["Overview", "Users", "Groups"]);
  assert.ok(await me.field("Username").isDisabled());
  assert.equal(await remove(await page.locator("[name=form_token]").first().inputValue()), 403);
  for (const path of ["clients", "trackers", "projects", "new-project", "api-tokens", "new-api-token", "scim-tokens"]) {
    assert.equal((await page.goto(`${server.issuer}/console/${path}`)).status(), 403, path);
  }
  assert.equal((await server.admin("POST", "/v1/admin/trackables", { id: "website" })).status, 201);
  assert.equal((await page.goto(`${server.issuer}/console/issues/website`)).status(), 404);

  await become("ada");
  assert.equal(await remove("stale"), 403);
  await me.fill({ Username: "grace" });
  await me.submit("Save changes");
  assert.match(await me.errorBeside("Username"), /taken/);
  await me.confirm("Delete user");
  assert.deepEqual(await users("linus"), []);
});

test("a user's account page", async (t) => {
  const server = await serve(t, `${PEOPLE}\n[[strategies]]\nid = "totp"\nplugin = "totp"\nname = "Authenticator"`);
  const me = await visitor(t);
  const { page } = me;
  await page.goto(`${server.issuer}/account`);
  await me.signIn("linus");
  assert.equal(await page.getByRole("link", { name: "Console" }).count(), 0);
  await me.inspect("account");

  await me.fill({ Name: "Linus T.", Username: "grace" });
  await me.submit("Save");
  await me.wasRefused(409);
  assert.match(await me.errorBeside("Username"), /taken/);
  assert.equal(await me.field("Name").inputValue(), "Linus T.");
  await me.inspect("account-error");
  await me.fill({ Username: "linus" });
  await me.submit("Save");

  await me.sees("Use at least 12 characters.");
  await me.fill({ "Current password": PASSWORD, "New password": "short" });
  await me.submit("Change");
  await me.wasRefused(400);
  assert.match(await me.errorBeside("New password"), /12/);
  await me.fill({ "Current password": PASSWORD, "New password": "rebate mallet spokeshave elm" });
  await me.submit("Change");
  await me.sees("Your password is saved");
  await page.getByRole("link", { name: "Sign in again" }).click();
  await me.signIn("linus", "rebate mallet spokeshave elm");

  await me.fill({ Email: "new@example.org" });
  await me.submit("Save");
  await page.reload();
  await me.inspect("pending-address");
  await me.fill({ Code: (await mailTo(server, "new@example.org")).match(/code is (\d{6})/)[1] });
  await me.submit("Confirm");

  await me.submit("Add Authenticator");
  await me.inspect("add-authenticator");
  const key = (await page.getByRole("main").innerText()).match(/(?:[A-Z2-7]{4} ?){8}/)[0];
  const code = execFileSync("oathtool", ["--totp", "--base32", key], { encoding: "utf8" }).trim();
  await me.fill({ "The code that the app shows": code });
  await me.submit("Continue");
  await me.submit("Finish");
  await page.locator("summary", { hasText: "Rename" }).waitFor();
  await me.sees("This device");

  await me.submit("Remove");
  await me.sees("Remove this way to sign in?");
  await me.inspect("account-question");
  await me.follow("Cancel");

  const download = page.waitForEvent("download");
  await page.getByRole("link", { name: /^Download/ }).click();
  const exported = readFileSync(await (await download).path(), "utf8");
  for (const held of ["Linus T.", "new@example.org", "totp"]) assert.ok(exported.includes(held), held);

  await me.field("I understand that this cannot be undone").check();
  await me.submit("Delete my account");
  await me.inspect("account-deleted");
  assert.deepEqual((await server.admin("GET", "/v1/admin/users?q=linus")).body.items, []);
});

test("an operator's folder overrides pages and mails", async (t) => {
  const folder = scratch();
  mkdirSync(join(folder, "mail"));
  const footer = '{% extends "built-in/layout.html" %}{% block footer %}<footer>Run by Acme</footer>{% endblock %}';
  writeFileSync(join(folder, "layout.html"), footer);
  writeFileSync(join(folder, "custom.css"), "footer { text-align: center; }");
  writeFileSync(join(folder, "mail/invitation.txt"), "Welcome aboard {name}\n\nStart at {link}\n");
  const config = `template_dir = ${JSON.stringify(folder)}\nname = "Acme"`;
  const server = await serve(t, config);

  const me = await visitor(t);
  await me.page.goto(`${server.issuer}/signin`);
  await me.sees("Run by Acme");
  assert.equal(await me.page.evaluate("getComputedStyle(document.querySelector('footer')).textAlign"), "center");

  await server.admin("POST", "/v1/admin/users", { email: "grace@example.org", invite: true });
  const mail = await mailTo(server, "grace@example.org");
  assert.match(mail, /Subject: Welcome aboard Acme/);
  await me.page.goto(mail.match(/Start at (\S+)/)[1]);
  await me.sees("Choose a password");

  writeFileSync(join(folder, "layuot.html"), footer);
  await assert.rejects(serve(t, config), /layuot\.html replaces no template/);
});
