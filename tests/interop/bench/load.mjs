// Load from wrk, as trials for `medians`. Each gives requests a second, unless it is asked for another figure.

import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";

import { basic, fetchTokens, headerOf, times } from "./clients.mjs";
import { cores, log, newFolder, runOn, seconds } from "./machine.mjs";

export const CONNECTIONS = 32;

async function wrk(url, script, args, { connections = CONNECTIONS, duration = seconds } = {}) {
  const options = ["-t1", `-c${connections}`, `-d${duration}s`, "--timeout=20s", "--script", script];
  const cwd = join(import.meta.dirname, "wrk");
  const printed = await runOn(cores.load, "wrk", [...options, url, "--", ...args], { cwd });
  const figures = JSON.parse(printed.trim().split("\n").at(-1));
  if (figures.busy > 0.9) log(`  wrk kept its own core busy, so ${url} may be faster than it seems`);
  return figures;
}

const writeRows = (file, rows) => writeFileSync(file, rows.map((row) => `${row.join("\t")}\n`).join(""));

/**
 * Sends `requests` in turn. Each reply must be 200 and have `expected`: `body` or a header's name, and a Lua pattern.
 * The warm-up lasts until all have been sent.
 */
export function cycling(url, requests, expected, { figure = "rate", ...options } = {}) {
  const file = join(newFolder(), "requests");
  const row = ({ method = "POST", path, authorization, type, body }) => [method, path, authorization, type, body];
  writeRows(file, requests.map(row));
  let sent = 0;
  async function trial() {
    const figures = await wrk(url, "cycle.lua", [file, `${sent}`, ...expected], options);
    sent += figures.replies;
    return figures[figure];
  }
  async function warmUp() {
    while (sent < requests.length) await trial();
  }
  return Object.assign(trial, { warmUp });
}

/**
 * Single sign-ons a second at the client `client`. Each sends one of `cookies` to `authorizePath`, and then redeems the
 * code at `/oauth/token`.
 */
export function signingOn(url, cookies, { client, authorizePath, redirectUri }) {
  const file = join(newFolder(), "cookies");
  writeFileSync(file, `${cookies.join("\n")}\n`);
  const args = [file, authorizePath, basic(client), encodeURIComponent(redirectUri)];
  return async () => (await wrk(url, "sign_on.lua", args)).rate / 2;
}

/** SAML assertions a second. Each sends one of `cookies` to `path`. */
export function asserting(url, cookies, path) {
  const file = join(newFolder(), "cookies");
  writeFileSync(file, `${cookies.join("\n")}\n`);
  return async () => (await wrk(url, "assertion.lua", [file, path])).rate;
}

/**
 * Refreshes `chains`, a list of `{ path, token }` of the client ES256, and keeps that list up to date. A run loses
 * the chains whose requests it cuts off.
 */
export async function refreshing(url, chains) {
  const [file, headers] = [join(newFolder(), "chains"), new Map()];
  await times(chains.length, async (index) => {
    const { path, token } = chains[index];
    const tokens = await fetchTokens(url + path, "ES256", { grant_type: "refresh_token", refresh_token: token });
    chains[index].token = tokens.refresh_token;
    headers.set(path, headerOf(tokens.access_token));
  });
  return async () => {
    writeRows(
      file,
      chains.map(({ path, token }) => [path, headers.get(path), token]),
    );
    const { rate } = await wrk(url, "refresh.lua", [file, basic("ES256")]);
    const left = readFileSync(file, "utf8").matchAll(/(.+)\t(.+)/g);
    chains.splice(0, Infinity, ...Array.from(left, ([, path, token]) => ({ path, token })));
    return rate;
  };
}
