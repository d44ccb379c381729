// Mortise as a SAML provider, against node-saml.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import test from "node:test";

import { SAML, ValidateInResponseTo } from "@node-saml/node-saml";

import { FormBrowser } from "./support/form-browser.mjs";
import { serve } from "./support/mortise.mjs";
import { PASSWORD, createUser } from "./support/people.mjs";
import { scratch } from "./support/process.mjs";

const APP = "https://app.example.org";

function newKey() {
  const folder = scratch();
  const request = ["req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=app"];
  execFileSync("openssl", [...request, "-keyout", "key.pem", "-out", "cert.pem"], { cwd: folder, stdio: "pipe" });
  return {
    privateKey: readFileSync(join(folder, "key.pem"), "utf8"),
    publicCert: readFileSync(join(folder, "cert.pem"), "utf8"),
  };
}

test("node-saml signs in by both bindings, from its own metadata, and signs out", async (t) => {
  const mortise = await serve(t, "");
  await createUser(mortise, "kim", { display_name: "Kim <&> Müller" });
  const metadata = (await mortise.call("GET", "/saml/metadata")).body;
  const key = newKey();

  /** @param {Partial<import("@node-saml/node-saml").SamlConfig>} more */
  const appWith = (more) =>
    new SAML({
      issuer: APP,
      callbackUrl: `${APP}/acs`,
      logoutCallbackUrl: `${APP}/slo`,
      entryPoint: `${mortise.issuer}/saml/sso`,
      logoutUrl: `${mortise.issuer}/saml/slo`,
      idpCert: metadata.match(/X509Certificate>([^<]+)/)[1],
      idpIssuer: `${mortise.issuer}/saml/metadata`,
      signatureAlgorithm: "sha256",
      digestAlgorithm: "sha256",
      validateInResponseTo: ValidateInResponseTo.always,
      ...key,
      ...more,
    });
  const app = appWith({});
  const described = app.generateServiceProviderMetadata(null, key.publicCert);
  const created = await mortise.admin("POST", "/v1/admin/saml/clients", { id: "app-1", metadata: described });
  assert.equal(created.status, 201, JSON.stringify(created.body));
  await mortise.admin("PATCH", "/v1/admin/clients/app-1", { saml: { sign: "both", logout_by_post: false } });

  const browser = new FormBrowser();
  const form = await browser.open(await app.getAuthorizeUrlAsync("/orders?id=7", undefined, {}));
  const { values } = await form.press("Sign in", { username: "kim", password: PASSWORD });
  const { profile } = await app.validatePostResponseAsync(values);
  assert.equal(values.RelayState, "/orders?id=7");
  assert.equal(profile.nameID, "kim@example.org");
  assert.equal(profile.name, "Kim <&> Müller");

  const posting = appWith({ authnRequestBinding: "HTTP-POST" });
  const fields = await posting.getAuthorizeMessageAsync("posted", undefined, {});
  const posted = await browser.post(`${mortise.issuer}/saml/sso`, fields, APP);
  assert.equal((await posting.validatePostResponseAsync(posted.values)).profile.nameID, "kim@example.org");

  const unsigned = await appWith({ privateKey: undefined }).getAuthorizeUrlAsync("", undefined, {});
  assert.match((await browser.open(unsigned)).text, /there is no signature/);

  const launched = await browser.open(`${mortise.issuer}/saml/sso?client_id=app-1`);
  const unasked = appWith({ validateInResponseTo: ValidateInResponseTo.never });
  assert.equal((await unasked.validatePostResponseAsync(launched.values)).profile.nameID, "kim@example.org");

  const { next } = await browser.open(await app.getLogoutUrlAsync(profile, "bye", {}), { stopAt: APP });
  const answer = await app.validateRedirectAsync(Object.fromEntries(next.searchParams), next.search.slice(1));
  assert.equal(answer.loggedOut, true);

  const passive = appWith({ passive: true });
  const refused = await browser.open(await passive.getAuthorizeUrlAsync("", undefined, {}));
  assert.equal((await passive.validatePostResponseAsync(refused.values)).profile, null);
});
