// Mixed load while a plugin is swapped again and again. SOAK_SECONDS sets for how long.

import assert from "node:assert/strict";
import { readdirSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";

import { decodeJwt } from "jose";

import { expect, figures, grant, isActive, LEDGER_CONFIG, operatorToken, PASSWORD, WEB } from "./support/ledger.mjs";
import { prepareNode, whileRepeating } from "./support/nodes.mjs";
import { root, until } from "./support/process.mjs";

const SECONDS = Number(process.env.SOAK_SECONDS ?? 15);
/** Where `make test` leaves the plugins of tests/guests. */
const GUESTS = process.env.TEST_GUESTS ?? join(root, "target/plugins/wasm32-wasip2/plugin");
const SWAP_PAUSE = 3000;
const SAMPLES = 10;
/** Pools of connections and the allocator's arenas may still fill after the first sample. */
const MAY_GROW_BY = { heapMiB: 16, handles: 12, mappedPlugins: 2 };
assert.ok(SECONDS > 0, "SOAK_SECONDS must be a positive number");

const CONFIG = `
throttle.enabled = false
strategies = [{ id = "unruly", plugin = "unruly", provision = true }]
users = [{ username = "ada", password = "${PASSWORD}" }]
${LEDGER_CONFIG}`;

/** The guest, calling itself by another name of the same length. */
function edition(name) {
  const wasm = readFileSync(join(GUESTS, "unruly.wasm"));
  wasm.write(name, wasm.indexOf("edition-a"));
  return wasm;
}

function footprint(pid) {
  const status = readFileSync(`/proc/${pid}/status`, "utf8");
  const mib = (field) => Math.round(status.match(`${field}:\\s+(\\d+)`)[1] / 1024);
  return {
    residentMiB: mib("VmRSS"),
    heapMiB: mib("RssAnon"),
    handles: readdirSync(`/proc/${pid}/fd`).length,
    mappedPlugins: new Set(readFileSync(`/proc/${pid}/maps`, "utf8").match(/\S+\.cwasm/g)).size,
  };
}

test("no request fails, and memory and file handles stay flat", async (t) => {
  const node = await prepareNode(t, CONFIG);
  await node.start();
  const counts = { requests: 0, swaps: 0 };
  function call(...args) {
    counts.requests++;
    return node.call(...args);
  }
  const admin = await operatorToken(call);
  const signIn = async () =>
    expect(await grant(call, "password", { username: "ada", password: PASSWORD, scope: "openid login" }), 200);
  const revoke = async (token) => expect(await call("POST", "/oauth/revoke", { form: { ...WEB, token } }), 200);

  async function servingEdition() {
    const form = { ...WEB, grant_type: "password", username: "guest", password: "any" };
    const tokens = expect(await call("POST", "/authenticate/oauth/unruly/token/login", { form }), 200);
    await revoke(tokens.refresh_token);
    return decodeJwt(tokens.access_token).amr[0];
  }
  function dropNextEdition() {
    const name = `edition-${String.fromCharCode(97 + (counts.swaps++ % 26))}`;
    const [unfinished, file] = [".unfinished", "unruly.wasm"].map((name) => join(node.folder, "data/plugins", name));
    writeFileSync(unfinished, edition(name));
    renameSync(unfinished, file);
    return name;
  }
  async function swap() {
    const name = dropNextEdition();
    await until(`${name} to serve`, async () => (await servingEdition()) === name);
    await sleep(SWAP_PAUSE);
  }
  dropNextEdition();
  const instance = async () => expect(await call("GET", "/v1/admin/strategies/unruly", { token: admin }), 200);
  await until("the plugin to load", async () => (await instance()).available);
  await servingEdition();

  const standing = (await signIn()).access_token;
  const load = [
    servingEdition,
    async function visit() {
      const { refresh_token } = await signIn();
      await revoke(expect(await grant(call, "refresh_token", { refresh_token }), 200).refresh_token);
    },
    async function checkTokens() {
      assert.equal(await isActive(call, standing), true);
      expect(await call("GET", "/oauth/userinfo", { token: standing }), 200);
      expect(await call("GET", "/v1/auth/me", { token: standing }), 200);
    },
    async function everythingElse() {
      await operatorToken(call);
      expect(await call("GET", "/signin"), 200);
      expect(await call("GET", "/.well-known/jwks.json"), 200);
      expect(await call("GET", "/v1/admin/users", { token: admin }), 200);
    },
  ];

  const samples = [];
  await whileRepeating([swap, ...load], 200, async () => {
    while (samples.length < SAMPLES) {
      await sleep((SECONDS * 1000) / SAMPLES);
      samples.push(footprint(node.pid()));
      t.diagnostic(`${(SECONDS * samples.length) / SAMPLES} s: ${figures({ ...counts, ...samples.at(-1) })}`);
    }
  });

  assert.ok(counts.swaps > 1, "the plugin was never swapped");
  assert.doesNotMatch(node.output(), /ERROR/);
  // The least of several samples, since one may catch a swap under way.
  const least = (some, what) => Math.min(...some.map((sample) => sample[what]));
  for (const [what, allowed] of Object.entries(MAY_GROW_BY)) {
    const [early, late] = [least(samples.slice(1, 4), what), least(samples.slice(-3), what)];
    assert.ok(late - early <= allowed, `${what} grew from ${early} to ${late}`);
  }
});
