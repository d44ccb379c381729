// What a plugin costs: one call, its share of a grant, one dropped file, and one edit.

import assert from "node:assert/strict";
import { appendFileSync, copyFileSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";

import { scratch, until } from "../../support/process.mjs";
import { fetchTokens } from "../clients.mjs";
import { binary, built, cores, medians, millisOf, residentMegabytes, runOn, seconds, startOn } from "../machine.mjs";
import { bounded, count, shareOf } from "../report.mjs";
import { PASSWORD, Site } from "../site.mjs";
import { grants } from "../workloads.mjs";

const USERPASS = built("plugins/wasm32-wasip2/plugin/userpass.wasm");

export async function pluginCall() {
  const args = [USERPASS, `${seconds}`];
  const micros = async () => Number(await runOn(cores.server, built("release/examples/call_cost"), args));
  // The program warms up by itself.
  const figures = await medians({ micros: Object.assign(micros, { warmUp: () => {} }) });
  const note = "The call is the first step of `userpass`, through the sandbox with its limits.";
  return [bounded("Fresh instance and one call of a Rust plugin", figures.micros, 60, "µs", note)];
}

/**
 * Serves a site with further tables in its file, and one without. Returns the first, and a function that compares them.
 * @param {any} scope
 * @param {string} tables
 */
async function besidePlainSite(scope, tables) {
  const plain = await Site.empty();
  await plain.serve(scope);
  const site = await Site.empty();
  appendFileSync(site.config, `\n${tables}`);
  await site.serve(scope);

  /**
   * @param {string} work
   * @param {number} wanted
   */
  async function compare(work, wanted) {
    const { figure, peer } = await medians({ figure: await grants(site, "ES256"), peer: await grants(plain, "ES256") });
    const note = "Where a row adds plugins to the ES256 grant, the peer is Mortise without them.";
    return [{ work, unit: "req/s", figure, peer, note, targets: [shareOf(figure / peer, wanted, "the rate without")] }];
  }
  return { site, compare };
}

export async function hookedGrant(scope) {
  const hook = `[[hooks]]\nplugin = "rules"\nconfig = { claims = { tier = "gold" } }\n`;
  const { site, compare } = await besidePlainSite(scope, hook);

  const tokens = await fetchTokens(`${site.url}/oauth/token`, "ES256", { grant_type: "client_credentials" });
  const claims = JSON.parse(Buffer.from(tokens.access_token.split(".")[1], "base64url").toString());
  assert.equal(claims.tier, "gold", "the hook does not run");
  return compare("ES256 grant with a Rust hook that adds a claim", 0.5);
}

export async function idlePlugins(scope) {
  // No grant causes a mail, a sign-in or a deletion, so none of them is called.
  const tables = `
[[hooks]]
plugin = "rules"
points = ["before-sign-in"]

[[listeners]]
id = "idle"
plugin = "webhook"
events = ["user.deleted"]
config = { url = "https://idle.invalid/", secret = "whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw" }

[[senders]]
id = "idle"
plugin = "http-sender"
channel = "mail"
config = { url = "https://idle.invalid/", body = { to = "{{to}}", text = "{{text}}" } }
`;
  const { compare } = await besidePlainSite(scope, tables);
  return compare("ES256 grant with a listener, a sender and a hook for sign-ins", 0.9);
}

export async function pluginDrop(scope) {
  const [site, home] = [await Site.empty(), scratch()];
  await runOn(cores.all, binary, ["plugin", "new", "large", "--lang", "python"], { cwd: home });
  await runOn(cores.all, binary, ["plugin", "build", "large"], { cwd: home });
  const [large, dropped] = [join(home, "large/dist/large.wasm"), join(site.folder, "data/plugins/dropped.wasm")];
  const server = await site.serve(scope);
  const admin = await site.admin();
  const isLive = async () => (await admin("/plugins")).items.some(({ source }) => source === "dropped.wasm");

  async function millisUntilLive() {
    copyFileSync(USERPASS, dropped);
    const millis = await millisOf(() => until("the file to serve", isLive));
    rmSync(dropped);
    await until("the file to be gone", async () => !(await isLive()));
    return millis;
  }
  const { millis } = await medians({ millis: millisUntilLive });

  await admin("/users", { username: "kim", password: PASSWORD });
  const form = { grant_type: "password", username: "kim", password: PASSWORD };
  const signIn = () => millisOf(() => fetchTokens(`${site.url}/oauth/token`, "ES256", form));
  await signIn();
  const [before, signIns] = [residentMegabytes(server), []];
  copyFileSync(large, dropped);
  await until("the large plugin to serve", async () => signIns.push(await signIn()) && isLive(), 600);
  const what = `a ${count(statSync(large).size / 1e6)} MB Python plugin`;
  const note = "The large plugin is compiled once, on the server's core, while one person signs in again and again.";
  return [
    bounded("A dropped file that was compiled before is live", millis, 1000, "ms"),
    bounded(`The slowest sign-in while ${what} compiles`, Math.max(...signIns), 500, "ms", note),
    bounded("The server's growth by that plugin", residentMegabytes(server) - before, 100, "MB"),
  ];
}

export async function pluginDev(scope) {
  const home = scratch();
  await runOn(cores.all, binary, ["plugin", "new", "draft"], { cwd: home });
  const env = { ...process.env, CARGO_TARGET_DIR: built("tmp/bench-authors"), CARGO_INCREMENTAL: "1" };
  const inProject = { cwd: join(home, "draft"), env };
  // The server listens only after its first build, which could outlast the wait for that.
  await runOn(cores.all, "cargo", ["build", "--quiet", "--target", "wasm32-wasip2"], inProject);
  const argsFor = (address) => ["plugin", "dev", "--listen", address];
  const { url } = await startOn(cores.all, scope, binary, argsFor, inProject);

  const file = join(inProject.cwd, "src/lib.rs");
  const original = readFileSync(file, "utf8");
  let edits = 0;
  async function edit() {
    const label = `Watchword ${++edits}`;
    writeFileSync(file, original.replace('"Phrase"', `"${label}"`));
    await until(`the page to show ${label}`, async () => (await (await fetch(`${url}/signin`)).text()).includes(label));
  }
  const figures = await medians({ seconds: async () => (await millisOf(edit)) / 1000 });
  const note = "An edit changes a label, and is live when the sign-in page shows it. That row uses every core.";
  return [bounded("A saved edit to a Rust plugin is live under `plugin dev`", figures.seconds, 3, "s", note)];
}
