// The strategy `saml` against pysaml2, which also checks Mortise's metadata and its signatures.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { createServer } from "node:http";
import { join } from "node:path";
import { test } from "node:test";

import { FormBrowser } from "./support/form-browser.mjs";
import { serve } from "./support/mortise.mjs";
import { scratch, tools } from "./support/process.mjs";

const PROVIDER = "https://idp.example";
const ADA = { subject: "u-1815", attributes: { uid: ["ada.l"], mail: ["ada@corp.example"], groups: ["staff"] } };

const folder = scratch();
for (const name of ["old", "new", "stranger"]) {
  const files = ["-subj", `/CN=${name}`, "-keyout", `${name}.key`, "-out", `${name}.pem`];
  execFileSync("openssl", ["req", "-x509", "-newkey", "rsa:2048", "-nodes", ...files], { cwd: folder, stdio: "pipe" });
}

/** @type {(order: object) => any} */
function pysaml2(order) {
  const script = join(import.meta.dirname, "support/providers/saml_provider.py");
  const input = JSON.stringify({ keys: ["old"], ...order });
  return JSON.parse(String(execFileSync(join(tools, "python/bin/python"), [script], { cwd: folder, input, stdio: "pipe" })));
}

test("pysaml2 signs people in", async (t) => {
  const published = pysaml2({ do: "metadata", keys: ["old", "new"] }).xml;
  const site = createServer((_, response) => response.end(published)).listen(0, "127.0.0.1");
  await once(site, "listening");
  t.after(() => site.close());
  const { port } = /** @type {import("node:net").AddressInfo} */ (site.address());

  const instance = (id, keys) => `
[[strategies]]
id = "${id}"
name = "${id}"
plugin = "saml"
provision = true
config = { metadata_url = "http://127.0.0.1:${port}/metadata", ${keys} }
`;
  const mortise = await serve(
    t,
    instance("plain", "trust_email = true, single_logout = true, provider_initiated = true") +
      instance("sealed", "require_encryption = true"),
  );
  const metadataOf = async (id) => (await mortise.call("GET", `/plugins/strategies/${id}/metadata`)).body;
  const callbackOf = (id) => `${mortise.issuer}/authenticate/oauth/${id}/callback`;

  /** Posts as another site does, with no cookies, and goes on in the browser. */
  async function postBack(browser, id, xml, fields = {}) {
    const body = new URLSearchParams({ SAMLResponse: Buffer.from(xml).toString("base64"), ...fields });
    const posted = await fetch(callbackOf(id), { method: "POST", body, redirect: "manual" });
    assert.equal(posted.status, 303);
    return browser.open(new URL(posted.headers.get("location"), mortise.issuer), { stopAt: PROVIDER });
  }

  /** Has pysaml2 answer the request at the URL `request`. */
  async function answer(browser, id, request, order) {
    const { xml } = pysaml2({ do: "respond", app: await metadataOf(id), request, sign: ["assertion"], ...ADA, ...order });
    return postBack(browser, id, xml, { RelayState: request.searchParams.get("RelayState") });
  }

  async function signIn(id, order = {}, browser = new FormBrowser()) {
    const { values } = await browser.open(`${mortise.issuer}/signin`);
    const body = new URLSearchParams({ attempt: values.attempt, instance: id });
    const request = { method: "POST", body, headers: { origin: mortise.issuer }, stopAt: PROVIDER };
    const { next } = await browser.open(`${mortise.issuer}/signin`, request);
    return answer(browser, id, next, order);
  }

  const assertSignedIn = (page) => assert.equal(page.url.pathname, "/account", page.text);

  await t.test("with either signature or both", async () => {
    for (const sign of [["assertion"], ["response"], ["assertion", "response"]]) {
      const page = await signIn("plain", { sign });
      assertSignedIn(page);
      assert.equal(page.values.email, "ada@corp.example");
    }
  });

  await t.test("with either certificate of a rollover, and with no other", async () => {
    assertSignedIn(await signIn("plain", { keys: ["new"] }));
    assert.match((await signIn("plain", { keys: ["stranger"] })).text, /does not match any configured certificate/);
    assert.match((await signIn("plain", { sha1: true })).text, /SHA-1/);
  });

  await t.test("with an encrypted assertion", async () => {
    const groups = Array.from({ length: 1000 }, (_, index) => `CN=Team ${index},OU=Groups,DC=corp,DC=example`);
    assertSignedIn(await signIn("sealed", { encrypt: "cbc", attributes: { groups } }));
    assertSignedIn(await signIn("sealed", { encrypt: "gcm", sign: ["assertion", "response"] }));
    assert.match((await signIn("sealed")).text, /is not encrypted/);
  });

  await t.test("from a start at the provider, and out again at its request", async () => {
    const app = await metadataOf("plain");
    const browser = new FormBrowser();
    const { xml } = pysaml2({ do: "respond", app, sign: ["assertion"], ...ADA });
    const { next } = await postBack(browser, "plain", xml);
    assertSignedIn(await answer(browser, "plain", next, {}));

    const { url } = pysaml2({ do: "log-out", app, ...ADA });
    const back = await browser.open(url, { stopAt: PROVIDER });
    const status = "urn:oasis:names:tc:SAML:2.0:status:Success";
    assert.deepEqual(pysaml2({ do: "read-logout", app, url: back.next }), { status, relay: "r" });
    assert.equal((await browser.open(`${mortise.issuer}/account`)).url.pathname, "/signin");
  });
});
