// Passkeys with Chromium's virtual authenticator, and TOTP with oathtool's codes.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import test from "node:test";

import { instance } from "./support/flow-app.mjs";
import { serve } from "./support/mortise.mjs";
import { PASSWORD, createUser, identityAt } from "./support/people.mjs";
import { SECRET, relyingParty } from "./support/relying-party.mjs";
import { clientSite } from "./support/site.mjs";
import { enterPassword, press, review, seeAlert, seeHeading, startChromium } from "./support/tabs.mjs";

const STEP_MILLIS = 30_000;

/** Plugs in an authenticator whose owner always agrees. Returns a function for its DevTools commands. */
async function plugIn(page, options) {
  const devTools = await page.context().newCDPSession(page);
  await devTools.send("WebAuthn.enable");
  const usual = { protocol: "ctap2", transport: "internal", hasResidentKey: true, hasUserVerification: true };
  const id = await devTools.send("WebAuthn.addVirtualAuthenticator", {
    options: { ...usual, isUserVerified: true, ...options },
  });
  return (command, parameters) => devTools.send(`WebAuthn.${command}`, { ...id, ...parameters });
}

/** Serves `strategies` beside a password, at localhost, since passkeys work at no IP address. */
async function setUp(t, strategies) {
  const app = await clientSite(t);
  const config = `registration = { open = true }
    ${instance("password", "userpass", "", 'name = "Password"')}
    ${strategies}
    [[clients]]
    id = "web"
    secret = "${SECRET}"
    grants = ["authorization_code", "password"]
    redirect_uris = ["${app.url}/callback"]`;
  const mortise = await serve(t, config, { host: "localhost" });
  const web = await relyingParty(mortise.issuer, "web", app);

  /** Makes a user, and shows their account page. */
  async function openAccount(page, username) {
    const user = await createUser(mortise, username);
    await page.goto(`${mortise.issuer}/account`);
    await enterPassword(page, username);
    await seeHeading(page, "Your account");
    return user;
  }

  /** Begins a sign-in with no session. Returns a function that waits for its end, and gives the ID token's claims. */
  async function begin(page, more) {
    const { url, finish } = await web.begin(more);
    await page.context().clearCookies();
    await page.goto(url.href, { waitUntil: "commit" });
    return () => seeHeading(page, "The app").then(async () => (await finish(new URL(page.url()))).claims());
  }

  return { mortise, openAccount, begin };
}

test("factors", async (t) => {
  const newProfile = await startChromium(t);

  await t.test("a passkey as the only factor", async (t) => {
    const { mortise, openAccount, begin } = await setUp(t, instance("passkey", "passkey", "", 'name = "a passkey"'));
    const page = await newProfile(t);
    const authenticator = await plugIn(page);
    const ada = await openAccount(page, "ada");

    await t.test("is enrolled under a name", async () => {
      await press(page, "Add a passkey");
      await page.getByLabel("A name for this passkey").fill("Laptop");
      await review(page, "passkey-enrol");
      await press(page, "Create a passkey");
      await seeHeading(page, "Your account");
      await review(page, "account-passkey");
      assert.equal((await identityAt(mortise, ada.id, "passkey")).credentials[0].label, "Laptop");
      const [{ isResidentCredential, rpId }] = (await authenticator("getCredentials")).credentials;
      assert.deepEqual([isResidentCredential, rpId], [true, "localhost"]);
    });

    await t.test("is not made twice on one authenticator", async () => {
      await press(page, "Add a passkey");
      await page.waitForURL(/signin/);
      await press(page, "Create a passkey");
      await seeAlert(page, "No passkey was used.");
    });

    await t.test("signs in by autofill, and with a fingerprint counts as two factors", async () => {
      const { sub, amr } = await (await begin(page))();
      assert.deepEqual([sub, amr], [ada.id, ["hwk", "user", "mfa"]]);
    });

    await t.test("signs in by its button, while the autofill offer is still open", async () => {
      await authenticator("setAutomaticPresenceSimulation", { enabled: false });
      const returned = await begin(page);
      await page.waitForLoadState("networkidle");
      await authenticator("setAutomaticPresenceSimulation", { enabled: true });
      await press(page, "Continue with a passkey");
      assert.equal((await returned()).sub, ada.id);
    });

    await t.test("signs in by its button, in a browser without autofill", async () => {
      await page.addInitScript("PublicKeyCredential.isConditionalMediationAvailable = async () => false");
      const returned = await begin(page);
      await review(page, "sign-in-passkey");
      await press(page, "Continue with a passkey");
      assert.equal((await returned()).sub, ada.id);
    });

    await t.test("is refused with a bad signature, and once it is removed", async () => {
      async function assertRefused() {
        await begin(page);
        await page.waitForLoadState();
        await press(page, "Continue with a passkey");
        await seeAlert(page, "That passkey was not accepted.");
      }
      await authenticator("setResponseOverrideBits", { isBogusSignature: true });
      await assertRefused();
      await review(page, "passkey-refused");
      await authenticator("setResponseOverrideBits");
      const { id } = await identityAt(mortise, ada.id, "passkey");
      await mortise.admin("DELETE", `/v1/admin/users/${ada.id}/identities/${id}`);
      await assertRefused();
    });

    await t.test("makes an account that has no password", async (t) => {
      const page = await newProfile(t);
      await plugIn(page);
      const registered = await begin(page, { prompt: "create" });
      await page.getByLabel("Email").fill("grace@example.org");
      await press(page, "Continue");
      await press(page, "Continue with a passkey");
      await page.getByLabel("A name for this passkey").waitFor();
      await page.waitForLoadState();
      await press(page, "Create a passkey");
      const { sub } = await registered();
      assert.equal(await identityAt(mortise, sub, "password"), undefined);
      assert.equal((await (await begin(page))()).sub, sub);
    });
  });

  await t.test("second factors", async (t) => {
    const key = instance("key", "passkey", "", 'name = "a security key"\nfactor = "second"');
    const { mortise, openAccount, begin } = await setUp(t, key + instance("totp", "totp", "", 'name = "an app"'));

    await t.test("a passkey without a PIN is asked for after the password", async (t) => {
      const page = await newProfile(t);
      await plugIn(page, { hasUserVerification: false, isUserVerified: false });
      const { id } = await openAccount(page, "ada");
      await press(page, "Add a security key");
      await page.waitForURL(/signin/);
      await press(page, "Create a passkey");
      await seeHeading(page, "Your account");

      const returned = await begin(page);
      await enterPassword(page, "ada");
      await seeHeading(page, "Confirm that it is you");
      await review(page, "second-passkey");
      await press(page, "Use a passkey");
      const { sub, amr } = await returned();
      assert.deepEqual([sub, amr], [id, ["pwd", "hwk", "user", "mfa"]]);
    });

    const page = await newProfile(t, { javaScriptEnabled: false });
    const { id } = await openAccount(page, "grace");
    let [codeAt, enrolledAt, recoveryCodes] = [];

    async function enterCode(code) {
      await page.getByRole("textbox", { name: /code/i }).fill(code);
      await press(page, "Continue");
    }

    async function signInWith(code) {
      const returned = await begin(page);
      await enterPassword(page, "grace");
      await enterCode(code);
      return returned;
    }

    await t.test("an app counts once its code is given and the recovery codes are shown", async () => {
      await press(page, "Add an app");
      await page.getByRole("img", { name: /Scan this/ }).waitFor();
      await review(page, "totp-enrol");
      const secret = (await page.getByText("Or type in this key").locator("..").innerText()).split("\n").at(-1);
      codeAt = (millis) =>
        execFileSync("oathtool", ["--totp", "--base32", `--now=@${Math.floor(millis / 1000)}`, secret], {
          encoding: "utf8",
        }).trim();
      await enterCode(codeAt(Date.now() - 10 * STEP_MILLIS));
      await seeAlert(page, "The code is wrong.");
      assert.equal(await identityAt(mortise, id, "totp"), undefined);
      enrolledAt = Date.now();
      await enterCode(codeAt(enrolledAt));
      await seeHeading(page, "Save your recovery codes");
      await review(page, "totp-recovery");
      recoveryCodes = await page.getByRole("listitem").allInnerTexts();
      assert.equal(new Set(recoveryCodes).size, 10);
      assert.equal((await identityAt(mortise, id, "totp")).credentials.length, 1);
      assert.equal(await page.getByRole("main").getByRole("link").count(), 0, "a link would lead away from the codes");
      await press(page, "Finish");
      await seeHeading(page, "Your account");
    });

    await t.test("a code works once, that of the enrolment included", async () => {
      const returned = await signInWith(codeAt(enrolledAt));
      await seeAlert(page, "has been used");
      await review(page, "totp-wrong");
      // Of a later step than the enrolment's, and still good however long ago that was.
      const next = codeAt(Math.max(enrolledAt + STEP_MILLIS, Date.now()));
      await enterCode(next);
      assert.deepEqual((await returned()).amr, ["pwd", "otp", "mfa"]);
      await signInWith(next);
      await seeAlert(page, "has been used");
    });

    await t.test("a recovery code works once", async () => {
      assert.equal((await (await signInWith(recoveryCodes[0]))()).sub, id);
      await signInWith(recoveryCodes[0]);
      await seeAlert(page, "has been used");
    });

    await t.test("posted credentials get the challenge as JSON, and go on with its token", async () => {
      const post = (fields) => {
        const body = { grant_type: "password", client_id: "web", client_secret: SECRET, ...fields };
        return mortise.call("POST", "/authenticate/oauth/password/token/login", { body });
      };
      const { status, body } = await post({ username: "grace", password: PASSWORD });
      assert.deepEqual([status, body.access_token, body.challenge.instance], [400, undefined, "totp"]);
      assert.equal((await post({ continuation_token: body.continuation_token, code: recoveryCodes[1] })).status, 200);
    });

    await t.test("acr_values has a user without a second factor enrol one", async (t) => {
      const page = await newProfile(t);
      await Promise.all([plugIn(page), createUser(mortise, "alan")]);
      const [, acr] = (await mortise.call("GET", "/.well-known/openid-configuration")).body.acr_values_supported;
      const returned = await begin(page, { acr_values: acr });
      await enterPassword(page, "alan");
      await seeHeading(page, "Protect your account");
      await review(page, "enrol-required");
      await press(page, "Create a passkey");
      assert.equal((await returned()).acr, acr);
    });
  });
});
