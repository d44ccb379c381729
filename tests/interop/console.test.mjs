// The console and the account page, in Chromium. With SCREENSHOTS set, each page is saved to that folder.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { delimiter, join } from "node:path";
import { test } from "node:test";

import { chromium } from "playwright-core";

import { serve } from "./support/mortise.mjs";
import { scratch, until } from "./support/process.mjs";

const PASSWORD = "tenon chisel walnut dovetail";
const AXE = readFileSync(createRequire(import.meta.url).resolve("axe-core/axe.min.js"), "utf8");
const LOOKS = [
  { name: "desktop", width: 1280, colorScheme: "light" },
  { name: "phone", width: 390, colorScheme: "dark" },
];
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

/** A browser tab, and the moves of someone who uses it. */
async function visitor(t, options = {}) {
  const executablePath = process.env.PATH.split(delimiter).map((folder) => join(folder, "chromium")).find(existsSync);
  assert.ok(executablePath, "chromium must be on PATH");
  const browser = await chromium.launch({ executablePath });
  t.after(() => browser.close());
  const page = await browser.newPage({ locale: "en", permissions: ["clipboard-read", "clipboard-write"], ...options });
  const errors = [];
  page.on("pageerror", (error) => errors.push(error.message));
  page.on("console", (message) => message.type() === "error" && errors.push(message.text()));

  const field = (label) => page.getByLabel(label, { exact: true });
  const press = async (role, name) => {
    const arrival = page.waitForEvent("load");
    await page.getByRole(role, { name, exact: true }).first().click();
    await arrival;
  };
  const me = {
    page,
    field,
    follow: (name) => press("link", name),
    submit: (name) => press("button", name),
    sees: (text) => page.getByText(text).first().waitFor(),
    async fill(values) {
      for (const [label, value] of Object.entries(values)) await field(label).fill(value);
    },
    async signIn(username, password = PASSWORD) {
      await me.fill({ "Username or email": username, Password: password });
      await me.submit("Sign in");
    },
    async confirm(name) {
      await page.getByText(`${name}…`, { exact: true }).first().click();
      await me.submit(`Yes, ${name.toLowerCase()}`);
    },
    /** Chromium logs an error for a page of such a status. It is the only one that a test may take back. */
    async wasRefused(status) {
      await until("the browser to log the status", () => errors.length > 0, 10);
      assert.match(errors.shift(), new RegExp(`status of ${status}`));
    },
    async errorBeside(label) {
      assert.equal(await field(label).getAttribute("aria-invalid"), "true");
      return page.locator(`#${await field(label).getAttribute("aria-describedby")}`).innerText();
    },
    async copy(label) {
      await page.getByRole("button", { name: `Copy: ${label}` }).click();
      await me.sees("Copied");
      return page.evaluate("navigator.clipboard.readText()");
    },
    /** No error so far, and at each width no finding of axe-core and nothing that sticks out. */
    async inspect(name) {
      await page.evaluate(AXE);
      for (const { name: look, width, colorScheme } of LOOKS) {
        await page.setViewportSize({ width, height: 800 });
        await page.emulateMedia({ colorScheme });
        await page.evaluate("scrollTo(0, 0)");
        if (process.env.SCREENSHOTS) {
          await page.screenshot({ path: join(process.env.SCREENSHOTS, `${name}-${look}.png`), fullPage: true });
        }
        // Preloading would fetch the style sheets, which the pages' policy forbids to scripts.
        const { violations } = await page.evaluate("axe.run({ preload: false })");
        assert.deepEqual(violations.map(({ id, nodes }) => `${name}, ${look}: ${id} at ${nodes[0].html}`), []);
        assert.ok((await page.evaluate("document.documentElement.scrollWidth")) <= width, `${name} is too wide`);
      }
      await page.setViewportSize({ width: LOOKS[0].width, height: 800 });
      assert.deepEqual(errors, []);
    },
  };
  return me;
}

/** The first mail to an address, with its quoted-printable undone. */
function mailTo(server, address) {
  const folder = join(server.folder, "data/mail");
  return until(`a mail to ${address}`, () =>
    (existsSync(folder) ? readdirSync(folder) : [])
      .filter((name) => name.endsWith(".eml"))
      .map((name) => readFileSync(join(folder, name), "utf8"))
      .map((mail) => (/quoted-printable/.test(mail) ? mail.replaceAll("=\r\n", "").replaceAll("=3D", "=") : mail))
      .find((mail) => mail.includes(`To: ${address}`)),
  );
}

test("an operator's first hour", async (t) => {
  const server = await serve(t, "");
  const me = await visitor(t);
  const { page } = me;

  await t.test("the set-up link leads to the console", async () => {
    await page.goto(await until("the set-up link", () => server.output().match(/http\S+\/setup\?\S+/)?.[0]));
    await me.fill({ Username: "ada", Password: PASSWORD });
    await me.submit("Create the admin");
    await me.follow("Sign in");
    await me.signIn("ada");
    await page.getByRole("img", { name: "1 succeeded and 0 failed" }).waitFor();
    await me.inspect("overview");
    await page.reload();
    await page.keyboard.press("Tab");
    assert.equal(await page.locator(":focus").innerText(), "Skip to the content");
  });

  await t.test("a provider is added in its plugin's form, and tested", async () => {
    await me.follow("Add a provider");
    await me.inspect("choose-plugin");
    await me.follow(/^oidc/);
    await me.fill({ Name: "Corp", ID: "corp", Issuer: "corp", "Client ID": "mortise", "Client secret": "s3cret-one" });
    assert.equal(await me.copy("Callback URL"), `${server.issuer}/authenticate/oauth/corp/callback`);
    await me.submit("Create provider");
    await me.wasRefused(400);
    assert.match(await me.errorBeside("Issuer"), /must be a URL/);
    assert.equal(await me.field("Client ID").inputValue(), "mortise");
    assert.doesNotMatch(await page.content(), /s3cret-one/);
    await me.inspect("new-provider");

    await me.fill({ Issuer: `${server.issuer}/nothing`, "Client secret": "s3cret-one" });
    await me.submit("Create provider");
    await me.submit("Test");
    await me.sees("The test failed.");
    // The server is an OpenID provider itself.
    await me.fill({ Issuer: server.issuer });
    await me.submit("Save changes");
    await me.submit("Test");
    await me.sees(`leads to ${server.issuer}`);
    await me.inspect("provider");
    const { body } = await server.admin("GET", "/v1/admin/strategies/corp");
    assert.deepEqual(body.config, { client_id: "mortise", issuer: server.issuer });
    assert.deepEqual(body.secret_keys, ["client_secret"]);
  });

  await t.test("a client's secret works until it is rotated out", async () => {
    const statusWith = async (client_secret) => {
      const body = new URLSearchParams({ grant_type: "client_credentials", client_id: "shop", client_secret });
      return (await fetch(`${server.issuer}/oauth/token`, { method: "POST", body })).status;
    };
    await me.follow("Clients");
    await me.follow("Add a client");
    await me.fill({ Name: "Web shop", "Client ID": "shop", "Redirect URIs": "https://shop.example.org/callback" });
    await me.field("Client credentials").check();
    await me.inspect("new-client");
    await me.submit("Create client");
    const first = await me.copy("Client secret");
    await me.sees(`OIDC_CLIENT_SECRET='${first}'`);
    await me.inspect("client");
    assert.equal(await statusWith(first), 200);

    await me.submit("Add a secret");
    const second = await me.copy("Client secret");
    await me.confirm("Delete secret");
    assert.ok(!(await page.content()).includes(second));
    assert.deepEqual([await statusWith(first), await statusWith(second)], [401, 200]);
  });

  await t.test("a user is invited with a new role, found and disabled", async () => {
    await me.follow("Roles");
    await me.follow("Add a role");
    await me.fill({ ID: "support" });
    for (const permission of ["users:read", "events:read"]) await me.field(permission).check();
    await me.submit("Create role");
    await me.follow("support");
    await me.inspect("role");

    await me.follow("Users");
    await me.follow("Invite a user");
    await me.fill({ Email: "grace@example.org", Name: "Grace <b>Hopper</b>" });
    await me.field("support").check();
    await me.inspect("new-user");
    await me.submit("Create user");
    await me.sees("The invitation is on its way.");
    assert.match(await mailTo(server, "grace@example.org"), /\/set-password\?token=/);

    await me.follow("Users");
    await page.getByRole("searchbox").fill("GRACE");
    await me.submit("Search");
    assert.equal(await page.getByRole("row").count(), 2);
    await me.follow("Grace <b>Hopper</b>");
    await me.submit("Disable user");
    await me.inspect("user");
    const [grace] = (await server.admin("GET", "/v1/admin/users?q=grace")).body.items;
    assert.deepEqual([grace.enabled, grace.permissions], [false, ["events:read", "users:read"]]);
  });

  await t.test("a hook's test warns of a lock-out", async () => {
    await me.follow("Hooks");
    await me.inspect("no-hooks");
    await me.follow("Add a hook");
    await me.follow(/^rules/);
    await me.fill({ "Allowed email domains": "example.org" });
    await me.submit("Create hook");
    await me.submit("Test");
    await me.sees("It would keep you out");
    await me.inspect("hook");
  });

  await t.test("a tenant gets its name, colour and logo", async () => {
    await me.follow("Tenants");
    await me.follow("Add a tenant");
    await me.fill({ ID: "acme", Name: "Acme", Colour: "#ffd400" });
    const buffer = Buffer.from('<svg xmlns="http://www.w3.org/2000/svg" width="9" height="9"><circle r="9"/></svg>');
    await me.field("Logo").setInputFiles({ name: "logo.svg", mimeType: "image/svg+xml", buffer });
    await page.getByRole("img", { name: "The present logo" }).waitFor();
    await me.submit("Create tenant");
    await me.sees("It has no admin yet");
    await me.inspect("tenant");
    await me.follow("Its providers");
    await me.sees("Tenant acme");

    await page.goto(`${server.issuer}/t/acme/signin`);
    assert.match(await page.title(), /Acme/);
    assert.equal(await page.evaluate("document.querySelector('header img').naturalWidth"), 96);
    // Yellow is legible on dark as it is. The inspection shows that it was darkened for light.
    await me.inspect("branded-sign-in");
    const button = await page.evaluate("getComputedStyle(document.querySelector('.primary')).backgroundColor");
    assert.equal(button, "rgb(255, 212, 0)");
  });

  await t.test("a plugin that does not load needs attention", async () => {
    writeFileSync(join(server.folder, "data/plugins/broken.wasm"), "not a component");
    const plugins = async () => (await server.admin("GET", "/v1/admin/plugins")).body.items;
    await until("the load error", async () => (await plugins()).some((plugin) => plugin.error));
    await page.goto(`${server.issuer}/console`);
    await me.inspect("attention");
    await me.follow("broken.wasm failed to load");
    await me.sees("Not loaded");
  });

  await t.test("keys rotate, and the audit log finds who did it", async () => {
    await me.follow("Signing keys");
    await me.submit("Rotate now");
    await me.sees("Upcoming");
    await me.follow("Audit log");
    await me.fill({ Type: "key.", "User or client": "ada", From: "2020-01-01" });
    await me.submit("Filter");
    assert.equal(await page.getByRole("row").count(), 2);
    assert.match(await page.getByRole("row").last().innerText(), /key\.rotated\s+by ada/);
  });

  await t.test("every list passes the inspection", async () => {
    for (const path of "users roles clients instances hooks plugins keys tenants audit".split(" ")) {
      assert.equal((await page.goto(`${server.issuer}/console/${path}`)).status(), 200);
      await me.inspect(path);
    }
  });
});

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
  assert.deepEqual(sections.map((text) => text.trim()), ["Overview", "Users"]);
  assert.ok(await me.field("Username").isDisabled());
  assert.equal(await remove(await page.locator("[name=form_token]").first().inputValue()), 403);
  assert.equal((await page.goto(`${server.issuer}/console/clients`)).status(), 403);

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

  await me.fill({ "Current password": PASSWORD, "New password": "short" });
  await me.submit("Change");
  await me.wasRefused(400);
  assert.match(await me.errorBeside("New password"), /12/);
  await me.fill({ "Current password": PASSWORD, "New password": "rebate mallet spokeshave elm" });
  await me.submit("Change");
  await me.sees("Saved.");

  await me.fill({ Email: "new@example.org" });
  await me.submit("Send a code");
  await me.fill({ Code: (await mailTo(server, "new@example.org")).match(/code is (\d{6})/)[1] });
  await me.submit("Confirm");

  await me.submit("Add Authenticator");
  await me.inspect("add-authenticator");
  const key = (await page.getByRole("main").innerText()).match(/(?:[A-Z2-7]{4} ?){8}/)[0];
  const code = execFileSync("oathtool", ["--totp", "--base32", key], { encoding: "utf8" }).trim();
  await me.fill({ "The code that the app shows": code });
  await me.submit("Continue");
  await me.submit("Finish");
  await page.getByRole("button", { name: "Rename" }).first().waitFor();
  await me.sees("This device");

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
