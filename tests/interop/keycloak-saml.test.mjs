// SAML against a real Keycloak: as Mortise's provider, and as an app of Mortise's through its identity brokering.

import assert from "node:assert/strict";
import { test } from "node:test";

import { FormBrowser } from "./support/form-browser.mjs";
import { startKeycloak } from "./support/keycloak.mjs";
import { serve } from "./support/mortise.mjs";
import { PASSWORD, allUsers, createUser, identityAt } from "./support/people.mjs";

/** An OpenID Connect app of Keycloak's. Nothing is sent there. */
const SHOP = "https://shop.example/back";

/** The realm `corp`, with `ada` in two groups. */
function createProvider(keycloak) {
  const ada = {
    username: "ada",
    enabled: true,
    email: "ada@corp.example",
    firstName: "Ada",
    lastName: "Løvelace",
    groups: ["/staff", "/R&D"],
    credentials: [{ type: "password", value: PASSWORD }],
  };
  return keycloak.admin("POST", "", { realm: "corp", enabled: true, groups: [{ name: "staff" }, { name: "R&D" }], users: [ada] });
}

/** Makes a client of `corp` from an app's metadata, as Keycloak's console does. */
async function importApp(keycloak, metadata, attributes = {}) {
  const client = await keycloak.admin("POST", "/corp/client-description-converter", metadata);
  const mapper = (protocolMapper, name, config) => ({
    name,
    protocol: "saml",
    protocolMapper,
    config: { "attribute.name": name, ...config },
  });
  const property = (name) => mapper("saml-user-property-mapper", name, { "user.attribute": name });
  await keycloak.admin("POST", "/corp/clients", {
    ...client,
    enabled: true,
    frontchannelLogout: false,
    attributes: { ...client.attributes, ...attributes },
    protocolMappers: [
      ...["email", "firstName", "lastName"].map(property),
      mapper("saml-group-membership-mapper", "groups", { "full.path": "false", single: "false" }),
    ],
  });
}

/** The realm `apps`, whose people sign in at the provider with this metadata. Returns the metadata for that provider. */
async function createBroker(keycloak, fromUrl) {
  const shop = { clientId: "shop", publicClient: true, redirectUris: [SHOP], attributes: { "post.logout.redirect.uris": SHOP } };
  await keycloak.admin("POST", "", { realm: "apps", enabled: true, clients: [shop] });

  const imported = await keycloak.admin("POST", "/apps/identity-provider/import-config", { providerId: "saml", fromUrl });
  const config = {
    ...imported,
    validateSignature: "true",
    wantAssertionsSigned: "true",
    wantAuthnRequestsSigned: "true",
    signatureAlgorithm: "RSA_SHA256",
    postBindingAuthnRequest: "true",
    postBindingResponse: "true",
    postBindingLogout: "false",
  };
  await keycloak.admin("POST", "/apps/identity-provider/instances", { alias: "mortise", providerId: "saml", enabled: true, config });
  for (const name of ["email", "firstName", "lastName"]) {
    await keycloak.admin("POST", "/apps/identity-provider/instances/mortise/mappers", {
      name,
      identityProviderAlias: "mortise",
      identityProviderMapper: "saml-user-attribute-idp-mapper",
      config: { "attribute.name": name, "user.attribute": name },
    });
  }
  return (await fetch(`${keycloak.url}/realms/apps/broker/mortise/endpoint/descriptor`)).text();
}

/** What `shop` does in a browser. */
function shopAt(keycloak, browser) {
  const realm = `${keycloak.url}/realms/apps`;
  const open = (path, query) =>
    browser.open(`${realm}/protocol/openid-connect/${path}?${new URLSearchParams(query)}`, { stopAt: SHOP });
  return {
    /** Ends on the page that posts the request. */
    begin: () =>
      open("auth", { client_id: "shop", response_type: "code", scope: "openid", redirect_uri: SHOP, kc_idp_hint: "mortise" }),

    /** Takes the page that posts the response, and returns the ID token. */
    async finish({ values: { SAMLResponse, RelayState } }) {
      const request = { method: "POST", body: new URLSearchParams({ SAMLResponse, RelayState }), stopAt: SHOP };
      const { next, text } = await browser.open(`${realm}/broker/mortise/endpoint`, request);
      assert.ok(next, text);
      const code = next.searchParams.get("code");
      const body = new URLSearchParams({ grant_type: "authorization_code", client_id: "shop", redirect_uri: SHOP, code });
      const response = await fetch(`${realm}/protocol/openid-connect/token`, { method: "POST", body });
      return JSON.parse(await response.text()).id_token;
    },

    signOut: (idToken) => open("logout", { id_token_hint: idToken, post_logout_redirect_uri: SHOP }),
  };
}

const claimsOf = (token) => JSON.parse(Buffer.from(token.split(".")[1], "base64url").toString());

test("SAML with Keycloak", async (t) => {
  const keycloak = await startKeycloak(t);
  await createProvider(keycloak);

  await t.test("Keycloak signs people in to Mortise, and out again", async (t) => {
    const instance = (id, keys) => `
[[strategies]]
id = "${id}"
name = "${id}"
plugin = "saml"
provision = true
config = { metadata_url = "${keycloak.url}/realms/corp/protocol/saml/descriptor", ${keys} }
`;
    const mortise = await serve(
      t,
      instance("plain", 'trust_email = true, single_logout = true, required_attributes = { groups = ["R&D"] }') +
        instance("sealed", 'require_encryption = true, attributes = { email = "" }'),
    );
    const metadataOf = async (id) => (await mortise.call("GET", `/plugins/strategies/${id}/metadata`)).body;
    await importApp(keycloak, await metadataOf("plain"));
    // The ciphertext then has no signature of the response around it.
    await importApp(keycloak, await metadataOf("sealed"), { "saml.server.signature": "false" });

    async function signIn(browser, id) {
      const { values } = await browser.open(`${mortise.issuer}/signin`);
      const form = await browser.post(`${mortise.issuer}/signin`, { attempt: values.attempt, instance: id }, mortise.issuer);
      const { SAMLResponse, RelayState } = (await form.press("Sign In", { username: "ada", password: PASSWORD })).values;

      // A post from another site has no cookies.
      const body = new URLSearchParams({ SAMLResponse, RelayState });
      const callback = `${mortise.issuer}/authenticate/oauth/${id}/callback`;
      const posted = await fetch(callback, { method: "POST", body, redirect: "manual" });
      const page = await browser.open(new URL(posted.headers.get("location"), mortise.issuer));
      assert.equal(page.url.pathname, "/account", page.text);
    }

    const browser = new FormBrowser();
    await signIn(browser, "plain");
    const ada = (await allUsers(mortise)).find((user) => user.email === "ada@corp.example");
    assert.equal(ada.display_name, "Ada Løvelace");
    assert.match((await identityAt(mortise, ada.id, "plain")).subject, /^G-/);

    const [{ id }] = await keycloak.admin("GET", "/corp/users?username=ada");
    await keycloak.admin("POST", `/corp/users/${id}/logout`);
    assert.equal((await browser.open(`${mortise.issuer}/account`)).url.pathname, "/signin");

    await signIn(new FormBrowser(), "sealed");
  });

  await t.test("Mortise signs people in to Keycloak, and out at its request", async (t) => {
    const mortise = await serve(t, "");
    const kim = await createUser(mortise, "kim", { attributes: { given_name: "Kim", family_name: "Müller" } });
    const metadata = await createBroker(keycloak, `${mortise.issuer}/saml/metadata`);
    const created = await mortise.admin("POST", "/v1/admin/saml/clients", { id: "keycloak", metadata });
    assert.equal(created.status, 201, JSON.stringify(created.body));
    assert.match(created.body.saml.certificates, /BEGIN CERTIFICATE/);
    const attributes = { email: "email", firstName: "given_name", lastName: "family_name" };
    await mortise.admin("PATCH", "/v1/admin/clients/keycloak", { saml: { attributes } });

    const browser = new FormBrowser();
    const shop = shopAt(keycloak, browser);
    const { SAMLRequest, RelayState } = (await shop.begin()).values;
    const form = await browser.post(`${mortise.issuer}/saml/sso`, { SAMLRequest, RelayState }, keycloak.url);
    const idToken = await shop.finish(await form.press("Sign in", { username: "kim", password: PASSWORD }));

    const { sub, email, name } = claimsOf(idToken);
    assert.deepEqual({ email, name }, { email: "kim@example.org", name: "Kim Müller" });
    const [link] = await keycloak.admin("GET", `/apps/users/${sub}/federated-identity`);
    assert.equal(link.userId, kim.id);

    const signedOut = await shop.signOut(idToken);
    assert.equal(signedOut.next?.href, SHOP, signedOut.text);
    assert.deepEqual((await mortise.admin("GET", `/v1/admin/users/${kim.id}/sessions`)).body.items, []);
  });
});
