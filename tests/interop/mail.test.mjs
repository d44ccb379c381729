// Verification, recovery and mailed codes, with the mail read from a real SMTP server.

import assert from "node:assert/strict";
import { readFileSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";

import { decodeJwt } from "jose";

import { mailpit } from "./support/mailpit.mjs";
import { serve } from "./support/mortise.mjs";
import { scratch, until } from "./support/process.mjs";
import { submit, visitors } from "./support/visitor.mjs";

const [password, newPassword] = ["plums ripen under glass", "quinces keep until spring"];
const NAME = 'Müller & <b>Söhne</b> "{code}"';

const config = (smtp) => `
name = '${NAME}'
registration = { open = true, verify_email = true }
mail = { smtp_url = "${smtp.url}", from = "id@example.org" }

[[strategies]]
id = "password"
plugin = "userpass"

[[strategies]]
id = "mail"
plugin = "email-code"

[[tenants]]
id = "shop"
registration = { open = true, verify_email = true }
app = { reset_password_url = "https://shop.example/reset?from=mail", verify_email_url = "https://shop.example/verify" }
users = [{ email = "shopper@example.org", password = "${password}" }]
`;

const outcome = ({ status, body }) => [status, body.code];
const tokenIn = (mail) => mail.link.searchParams.get("token");
const otherThan = (code) => code.replace(/^./, (digit) => (Number(digit) + 1) % 10);

/** What the subtests share. Each uses addresses of its own. */
function helpers(mortise, smtp) {
  const post = (route, body, more) => mortise.call("POST", `/v1/auth/${route}`, { body, ...more });
  const login = (email, secret = password) => post("login", { email, password: secret, delivery: "body" });
  async function newUser(name, more) {
    const user = { email: `${name}@example.org`, email_verified: true, password, ...more };
    assert.equal((await mortise.admin("POST", "/v1/admin/users", user)).status, 201);
    return user.email;
  }
  async function resetMail(email, headers) {
    assert.equal((await post("forgot-password", { email }, { headers })).status, 202);
    return smtp.next(email);
  }
  let sentinels = 0;
  /** The outbox finishes one batch before the next, so after two later mails an earlier one would be there. */
  async function assertNoMail(...addresses) {
    for (let round = 0; round < 2; round++) await resetMail(await newUser(`sentinel-${++sentinels}`));
    for (const address of addresses) assert.deepEqual(await smtp.unread(address), [], address);
  }
  return { mortise, smtp, post, login, newUser, resetMail, assertNoMail };
}

async function verification(t, { mortise, smtp, post, login, newUser, newPage }) {
  async function register(email, more) {
    assert.equal((await post("register", { email, password, ...more })).status, 202);
    return smtp.next(email);
  }

  await t.test("a six-digit code confirms the address and signs in, once", async () => {
    const email = "ada@example.org";
    const { code, From } = await register(email);
    assert.match(code, /^\d{6}$/);
    assert.equal(From.Address, "id@example.org");
    assert.equal((await login(email)).status, 401);
    assert.deepEqual(outcome(await post("verify-email", { email, code: otherThan(code) })), [400, "invalid_code"]);

    const replies = await Promise.all(Array.from({ length: 4 }, () => post("verify-email", { email, code })));
    assert.deepEqual(replies.map(({ status }) => status).sort(), [200, 400, 400, 400]);
    assert.equal(replies.find(({ status }) => status === 200).body.user.email_verified, true);
    assert.equal((await login(email)).status, 200);
  });

  await t.test("five wrong guesses end a code, and a resent one works", async () => {
    const email = "guessed@example.org";
    const { code } = await register(email);
    for (let guess = 0; guess < 5; guess++) await post("verify-email", { email, code: otherThan(code) });
    assert.equal((await post("verify-email", { email, code })).status, 400);
    await post("resend-code", { email });
    assert.equal((await post("verify-email", { email, code: (await smtp.next(email)).code })).status, 200);
  });

  await t.test("a stranger's unconfirmed registration neither blocks the owner nor opens their account", async () => {
    const email = "squatted@example.org";
    const strangers = await register(email, { password: newPassword });
    assert.equal((await post("verify-email", { email, code: (await register(email)).code })).status, 200);
    assert.notEqual((await post("verify-email", { email, code: strangers.code })).status, 200);
    assert.deepEqual([(await login(email, newPassword)).status, (await login(email)).status], [401, 200]);
  });

  await t.test("registering a taken address looks the same, and tells only its owner", async () => {
    const shape = async (email) => {
      const { status, body } = await post("register", { email, password: newPassword });
      return [status, JSON.stringify(body.challenge).replaceAll(email, "")];
    };
    const taken = await newUser("taken");
    assert.deepEqual(await shape(taken), await shape("free@example.org"));
    const notice = await smtp.next(taken);
    assert.deepEqual([notice.Subject, notice.code], [`You already have an account at ${NAME}`, undefined]);
  });

  await t.test("the link carries an address with a plus, and only its page's button spends it", async () => {
    const email = "sam+work@example.org";
    const [{ link }, page] = [await register(email), await newPage()];
    await page.goto(link.href);
    assert.equal(await page.locator("input[name=email]").inputValue(), email);
    assert.equal((await login(email)).status, 401);
    await submit(page);
    assert.equal((await login(email)).status, 200);
  });

  await t.test("a change of address is confirmed at the new one, and the old one is told", async () => {
    const [old, email] = [await newUser("before"), "after@example.org"];
    const token = (await login(old)).body.access_token;
    assert.equal((await post("change-email", { email }, { token })).status, 202);
    assert.equal((await mortise.call("GET", "/v1/auth/me", { token })).body.email, old);
    assert.equal((await post("confirm-email", { code: (await smtp.next(email)).code }, { token })).body.email, email);
    assert.match((await smtp.next(old)).Text, /now uses after@example\.org/);
  });
}

async function recovery(t, { mortise, smtp, post, login, newUser, resetMail, assertNoMail, newPage }) {
  const reset = (token, secret = newPassword) => post("reset-password", { token, password: secret });

  await t.test("a reset works once, survives a weak password, and ends sessions and other links", async () => {
    const email = await newUser("forgetful");
    const session = (await login(email)).body;
    const [token, spare] = [tokenIn(await resetMail(email)), tokenIn(await resetMail(email))];
    assert.deepEqual((await post("validate-token", { token })).body, { valid: true, purpose: "reset", email });
    assert.deepEqual(outcome(await reset(token, "short")), [400, "weak_password"]);
    assert.equal((await post("set-password", { token, password: newPassword })).status, 400);

    const replies = await Promise.all(Array.from({ length: 4 }, () => reset(token)));
    assert.deepEqual(replies.map(({ status }) => status).sort(), [204, 400, 400, 400]);
    assert.deepEqual(outcome(await reset(spare)), [400, "invalid_code"]);
    assert.equal((await post("refresh", { refresh_token: session.refresh_token })).status, 401);
    assert.equal((await mortise.call("GET", "/v1/auth/me", { token: session.access_token })).status, 401);
    assert.deepEqual([(await login(email)).status, (await login(email, newPassword)).status], [401, 200]);
  });

  await t.test("a link dies when the password is changed", async () => {
    const email = await newUser("changer");
    const [link, token] = [tokenIn(await resetMail(email)), (await login(email)).body.access_token];
    await post("change-password", { current_password: password, new_password: newPassword }, { token });
    assert.deepEqual(outcome(await post("validate-token", { token: link })), [400, "invalid_code"]);
  });

  await t.test("no reply says who has an account, and one without a password gets no link", async () => {
    const silent = ["nobody@example.org", await newUser("passwordless", { password: undefined })];
    silent.push(await newUser("banned", { enabled: false }));
    const known = await newUser("known");
    for (const route of ["forgot-password", "resend-code"]) {
      for (const email of [known, ...silent]) {
        const { status, body } = await post(route, { email });
        assert.deepEqual([status, body], [202, { status: "accepted" }], `${route} ${email}`);
      }
    }
    await smtp.next(known);
    await assertNoMail(known, ...silent);
  });

  await t.test("an address gets six mails an hour, however it is spelt, and the reply stays the same", async () => {
    const email = await newUser("flooded");
    for (let sent = 0; sent < 8; sent++) {
      assert.equal((await post("forgot-password", { email: sent % 2 ? email.toUpperCase() : email })).status, 202);
    }
    for (let read = 0; read < 6; read++) await smtp.next(email);
    await assertNoMail(email);
  });

  await t.test("an invitation sets the first password and proves the address, once", async () => {
    const email = await newUser("invited", { password: undefined, email_verified: false, invite: true });
    const token = tokenIn(await smtp.next(email));
    assert.equal((await post("validate-token", { token })).body.purpose, "invitation");
    assert.equal((await post("set-password", { token, password })).status, 204);
    assert.equal((await post("set-password", { token, password: newPassword })).status, 400);
    assert.equal((await login(email)).body.user.email_verified, true);
  });

  await t.test("the hosted pages reset a password, although a scanner opened the link first", async () => {
    const [email, page] = [await newUser("browsing"), await newPage()];
    await page.goto(`${mortise.issuer}/forgot-password`);
    await submit(page, { email });
    const { link } = await smtp.next(email);
    for (const method of ["HEAD", "GET"]) assert.equal((await fetch(link, { method })).status, 200);
    await page.goto(link.href);
    await submit(page, { password: newPassword });
    assert.equal((await login(email, newPassword)).status, 200);
  });

  await t.test("links can lead to the team's own app, and work only in their tenant", async () => {
    const inShop = (route, body) => mortise.call("POST", `/t/shop/v1/auth/${route}`, { body });
    await inShop("forgot-password", { email: "shopper@example.org" });
    const mail = await smtp.next("shopper@example.org");
    assert.equal(mail.link.href, `https://shop.example/reset?from=mail&token=${tokenIn(mail)}`);
    assert.equal((await reset(tokenIn(mail))).status, 400);
    assert.equal((await inShop("reset-password", { token: tokenIn(mail), password: newPassword })).status, 204);

    await inShop("register", { email: "new+1@example.org", password });
    const { link, code } = await smtp.next("new+1@example.org");
    assert.equal(link.href, `https://shop.example/verify?email=new%2B1%40example.org&code=${code}`);
  });
}

async function mailedCodes(t, { mortise, smtp, post, assertNoMail, newUser, newPage }) {
  const begin = async (route, email) => (await post(route, { instance: "mail", email, delivery: "body" })).body;
  const answer = ({ continuation_token }, more) => post("continue", { continuation_token, ...more });
  async function register(email) {
    const reply = await answer(await begin("register", email), { fields: { code: (await smtp.next(email)).code } });
    assert.equal(reply.body.user?.email_verified, true, JSON.stringify(reply.body));
    return reply.body.user;
  }

  await t.test("someone who registered by a code signs in by one, and a resend ends the earlier code", async () => {
    const { id, email } = await register("coded@example.org");
    const attempt = await begin("login", email);
    const first = await smtp.next(email);
    const resent = (await answer(attempt, { action: "resend" })).body;
    const fields = { code: (await smtp.next(email)).code };
    assert.equal((await answer(resent, { fields: { code: first.code } })).status, 401);
    const claims = decodeJwt((await answer(resent, { fields })).body.access_token);
    assert.deepEqual([claims.sub, claims.amr], [id, ["email"]]);
    assert.equal((await answer(resent, { fields })).status, 400);
  });

  await t.test("a user who has not enrolled is treated as a stranger is: no mail", async () => {
    const addresses = [await newUser("unenrolled"), "unknown@example.org"];
    const shapes = [];
    for (const email of addresses) shapes.push(JSON.stringify((await begin("login", email)).challenge).split(email));
    assert.deepEqual(shapes[0], shapes[1]);
    await assertNoMail(...addresses);
  });

  await t.test("the link spends nothing until the button is pressed, in the browser that asked", async () => {
    const [{ email }, page] = [await register("linked@example.org"), await newPage()];
    await page.goto(`${mortise.issuer}/signin`);
    await page.getByRole("button", { name: "Continue with Mailed code" }).click();
    await submit(page, { email });
    const { link } = await smtp.next(email);

    const scanner = await newPage();
    await scanner.goto(link.href);
    assert.equal(await scanner.locator("button.primary").count(), 0);
    await page.goto(link.href);
    const names = async () => (await page.context().cookies()).map(({ name }) => name);
    assert.ok(!(await names()).includes("mortise_default_session"));
    await submit(page);
    assert.equal(page.url(), `${mortise.issuer}/account`);
    assert.ok((await names()).includes("mortise_default_session"));
  });
}

async function wording(t, { smtp, post, newUser, resetMail, assertNoMail }) {
  await t.test("in both parts of a mail, markup and placeholders stay as they were written", async () => {
    const email = "o'hara&{name}@example.org";
    await post("register", { email, password, display_name: "<a href=//other.example>Prize</a>" });
    const mail = await smtp.next(email);
    assert.equal(mail.Subject, `Confirm your address for ${NAME}`);
    assert.match(mail.headers["Content-Type"][0], /^multipart\/alternative;/);
    assert.ok(mail.HTML.includes("Müller &amp; &lt;b&gt;Söhne&lt;/b&gt; &quot;{code}&quot;"), mail.HTML);
    assert.ok(mail.HTML.includes(`href="${mail.link.href.replaceAll("&", "&amp;")}"`), mail.HTML);
    assert.doesNotMatch(mail.HTML, /<b>|Prize/);
    assert.ok(mail.Text.trimEnd().endsWith(NAME), mail.Text);
    assert.doesNotMatch(mail.Text, /Prize/, "a stranger cannot write to an address");
    assert.equal(mail.link.searchParams.get("email"), email);
  });

  await t.test("an address cannot add a header or a recipient", async () => {
    const [first, second] = ["first@example.org", "second@example.org"];
    for (const email of [`${first}\r\nBcc: ${second}`, `${first}, ${second}`, `${first} <${second}>`]) {
      for (const route of ["register", "forgot-password"]) {
        const reply = await post(route, route === "register" ? { email, password } : { email });
        assert.deepEqual(outcome(reply), [400, "invalid_request"], `${route} ${email}`);
      }
    }
    await assertNoMail(first, second);
  });

  await t.test("a link names the issuer, whichever host the request claimed", async () => {
    const { link } = await resetMail(await newUser("hosted"), { "x-forwarded-host": "other.example" });
    assert.equal(link.hostname, "127.0.0.1");
  });

  await t.test("the language follows Accept-Language, and an invitation the user's own", async () => {
    const email = await newUser("polyglot");
    for (const [accepted, subject, word] of [
      ["de-CH, en;q=0.5", `Setzen Sie Ihr Passwort für ${NAME} zurück`, /15 Minuten/],
      ["en;q=0.1, fr;q=0.9", `Réinitialisez votre mot de passe pour ${NAME}`, /15\sminutes/],
      ["ja", `Reset your password for ${NAME}`, /within 15 minutes/],
    ]) {
      const mail = await resetMail(email, { "accept-language": accepted });
      assert.equal(mail.Subject, subject);
      assert.match(mail.Text, word);
    }
    const invited = await newUser("eingeladen", { password: undefined, invite: true, locale: "de" });
    assert.equal((await smtp.next(invited)).Subject, `Sie sind zu ${NAME} eingeladen`);
  });

  await t.test("a mailed sign-in code is in the visitor's language too", async () => {
    const email = "deutsch@example.org";
    await post("register", { instance: "mail", email }, { headers: { "accept-language": "de" } });
    const { Subject, Text } = await smtp.next(email);
    assert.match(Subject, /^Ihr Code/);
    assert.match(Text, /^Ihr Code für .*Oder öffnen Sie diesen Link .*ignorieren Sie diese E-Mail\.\s*$/s);
    assert.doesNotMatch(Text, /\b(your|this link|ignore)\b/i);
  });
}

test("mail", async (t) => {
  const smtp = await mailpit(t);
  const env = { MORTISE_DATA_DIR: scratch() };
  const mortise = await serve(t, config(smtp), { env });
  const shared = { ...helpers(mortise, smtp), newPage: await visitors(t) };
  const { post, newUser, assertNoMail } = shared;
  const failures = () => mortise.output().split("delivery failed").length - 1;

  await t.test("verification", (t) => verification(t, shared));
  await t.test("recovery", (t) => recovery(t, shared));
  await t.test("email-code", (t) => mailedCodes(t, shared));
  await t.test("wording", (t) => wording(t, shared));

  await t.test("a mailbox that is refused for good is given up, and that is recorded", async () => {
    await post("forgot-password", { email: await newUser("refused", { email: "refused@example.net" }) });
    const recorded = async () => (await mortise.admin("GET", "/v1/admin/events?type=mail.undelivered")).body.items[0];
    await until("the event", recorded);
    assert.equal(failures(), 0);
  });

  await t.test("the outbox retries while the SMTP server is down, and then delivers once", async () => {
    const email = await newUser("patient");
    await smtp.stop();
    assert.equal((await post("forgot-password", { email })).status, 202);
    await until("a second try", () => failures() >= 2);
    await smtp.resume();
    const token = tokenIn(await smtp.next(email));
    assert.equal((await post("validate-token", { token })).status, 200);
    assert.ok(!mortise.output().includes(token));
    await assertNoMail(email);
  });

  await t.test("a queued mail outlasts a crash", async (t) => {
    const [email, before] = [await newUser("durable"), failures()];
    await smtp.stop();
    await post("forgot-password", { email });
    await until("a first try", () => failures() > before);
    await mortise.call("POST", "/v1/auth/resend-code", { body: { email } }); // Waits for the write that reschedules it.
    process.kill(mortise.pid, "SIGKILL");
    await mortise.stop();
    await smtp.resume();
    const restarted = helpers(await serve(t, config(smtp), { env }), smtp);
    assert.equal((await restarted.post("validate-token", { token: tokenIn(await smtp.next(email)) })).status, 200);
  });
});

test("without SMTP, mail lands in a folder and start-up says so", async (t) => {
  const mortise = await serve(t, "registration = { open = true, verify_email = true }");
  const [email, folder] = ["ada@example.org", join(mortise.folder, "data/mail")];
  await until("the log to name the folder", () => mortise.output().includes(folder));
  await mortise.call("POST", "/v1/auth/register", { body: { email, password } });
  const mails = () => readdirSync(join(mortise.folder, "data"), { recursive: true }).filter((n) => n.endsWith(".eml"));
  const file = join(mortise.folder, "data", await until("the file", () => mails()[0]));
  const [, code] = readFileSync(file, "utf8").match(/Your code is (\d{6})/);
  assert.equal((await mortise.call("POST", "/v1/auth/verify-email", { body: { email, code } })).status, 200);
});
