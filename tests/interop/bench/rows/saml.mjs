// Mortise as a SAML provider, beside the floor.

import assert from "node:assert/strict";
import { deflateRawSync } from "node:zlib";

import { FormBrowser } from "../../support/form-browser.mjs";
import { times } from "../clients.mjs";
import { CONNECTIONS, asserting, cycling } from "../load.mjs";
import { medians } from "../machine.mjs";
import * as peers from "../peers/index.mjs";
import { shareOf } from "../report.mjs";
import { CHEAP_HASHING, PASSWORD, Site, usernameOf } from "../site.mjs";
import { HAS_TOKEN, grantRequest } from "../workloads.mjs";

/** So many that no two requests in progress are for one user. */
const USERS = 2 * CONNECTIONS;
const APP = "https://app.example.org";
const REQUEST =
  '<AuthnRequest xmlns="urn:oasis:names:tc:SAML:2.0:protocol" ID="_r" Version="2.0">' +
  `<Issuer xmlns="urn:oasis:names:tc:SAML:2.0:assertion">${APP}</Issuer></AuthnRequest>`;

export async function assertions(scope) {
  const site = await Site.empty(CHEAP_HASHING);
  await site.serve(scope);
  await site.addClientsAndUsers(USERS);
  const admin = await site.admin();
  await admin("/clients", { id: "saml", saml: { entity_id: APP, acs_urls: [`${APP}/acs`] } });

  const path = `/saml/sso?${new URLSearchParams({ SAMLRequest: deflateRawSync(REQUEST).toString("base64") })}`;
  const cookies = [];
  await times(USERS, async (user) => {
    const browser = new FormBrowser();
    const form = await browser.open(site.url + path);
    const { values, text } = await form.press("Sign in", { username: usernameOf(user), password: PASSWORD });
    assert(values.SAMLResponse, text);
    cookies.push(browser.cookies(site.url));
  });

  const { mortise, floor } = await medians({
    mortise: asserting(site.url, cookies, path),
    floor: cycling((await peers.floor(scope)).url, [grantRequest("/RS256", "RS256")], HAS_TOKEN),
  });
  const targets = [shareOf(mortise / floor, 0.6, "the floor")];
  const note = "Each assertion answers a request by the Redirect binding. Its audit entry is on disk before the reply.";
  return [{ work: "SAML assertion with a session, RS256", unit: "req/s", figure: mortise, floor, targets, note }];
}
