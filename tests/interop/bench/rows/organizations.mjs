// Signing in among many organizations, each with a domain and a provider of its own.

import assert from "node:assert/strict";
import { createSocket } from "node:dgram";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";

import { times } from "../clients.mjs";
import { closing, log, medians, sized } from "../machine.mjs";
import { count, shareOf } from "../report.mjs";
import { CHEAP_HASHING, Site } from "../site.mjs";
import * as work from "../workloads.mjs";

const HEADER_BYTES = 12;

/**
 * The reply to a query for a TXT record (RFC 1035 §4.1).
 * @param {Buffer} query
 * @param {Map<string, string>} records
 */
function answer(query, records) {
  const labels = [];
  let at = HEADER_BYTES;
  for (; query[at] > 0; at += query[at] + 1) labels.push(query.toString("ascii", at + 1, at + 1 + query[at]));
  const text = Buffer.from(records.get(labels.join(".").toLowerCase()) ?? "");

  const header = Buffer.from([query[0], query[1], 0x85, 0x80, 0, 1, 0, 1, 0, 0, 0, 0]);
  const record = Buffer.from([0xc0, HEADER_BYTES, 0, 16, 0, 1, 0, 0, 0, 60, 0, text.length + 1, text.length]);
  return Buffer.concat([header, query.subarray(HEADER_BYTES, at + 5), record, text]);
}

/** @param {number} organizations */
async function siteWith(organizations) {
  const site = await Site.populated();
  log(`  preparing organizations: ${count(organizations)}`);

  const records = new Map();
  const nameServer = createSocket("udp4");
  nameServer.on("message", (query, peer) => nameServer.send(answer(query, records), peer.port, peer.address));
  await once(nameServer.bind(0, "127.0.0.1"), "listening");
  const key = `organization_sign_in.name_servers = ["127.0.0.1:${nameServer.address().port}"]\n`;
  writeFileSync(site.config, key + readFileSync(site.config, "utf8"));

  try {
    await closing(async (scope) => {
      await site.serve(scope, CHEAP_HASHING);
      const admin = await site.admin();
      await times(organizations, async (index) => {
        const id = `customer${index}`;
        const domain = `${id}.example`;
        await admin("/organizations", { id, name: id });
        const claim = await admin(`/organizations/${id}/domains`, { domain });
        records.set(claim.record_name, claim.record_value);
        await admin(`/organizations/${id}/domains/${domain}/verify`, {});
        const config = { issuer: `https://id.${domain}`, client_id: "mortise" };
        const provider = await admin(`/organizations/${id}/providers`, { plugin: "oidc", config });
        assert.deepEqual(provider.domains, [domain]);
      });
    });
  } finally {
    nameServer.close();
  }
  return site;
}

export async function manyOrganizations() {
  const organizations = sized(10_000);
  const sites = { small: await siteWith(1), large: await siteWith(organizations) };
  const note =
    "With more organizations, the peer is Mortise with one. Each has a proved domain and an OIDC provider, which is " +
    "never contacted. Passwords are hashed at the lowest cost, so that the hash hides nothing.";

  const results = [];
  await closing(async (scope) => {
    for (const site of Object.values(sites)) await site.serve(scope, CHEAP_HASHING);
    const { large, small } = await medians({
      large: await work.signIns(sites.large),
      small: await work.signIns(sites.small),
    });
    const targets = [shareOf(large / small, 0.8, "the speed with 1 organization")];
    const name = `${count(organizations)} organizations: password sign-in`;
    results.push({ work: name, unit: "req/s", figure: large, peer: small, targets, note });
  });
  return results;
}
