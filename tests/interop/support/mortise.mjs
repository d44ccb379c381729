// The real binary.

import { execFileSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { join } from "node:path";

import { freePort, root, scratch, start } from "./process.mjs";

export const binary = process.env.TEST_BINARY ?? join(root, "target/debug/mortise");

/**
 * Serves `config`, which is TOML or a function from the issuer to TOML, until the test `t` ends.
 * Passkeys need `host: "localhost"`.
 */
export async function serve(t, config, { host = "127.0.0.1", env = {} } = {}) {
  const port = await freePort();
  const [issuer, folder] = [`http://${host}:${port}`, scratch()];
  const file = join(folder, "mortise.toml");
  writeFileSync(file, typeof config === "function" ? config(issuer) : config);
  const variables = {
    MORTISE_ISSUER: issuer,
    MORTISE_LISTEN: `127.0.0.1:${port}`,
    MORTISE_CACHE_DIR: join(root, "target/tmp/plugin-cache"),
    ...env,
  };
  const server = await start(t, port, binary, ["serve", "--config", file], { env: variables });
  const run = (...args) =>
    execFileSync(binary, [...args, "--config", file], { env: { ...process.env, ...variables }, encoding: "utf8" });

  /** A JSON request. The reply's `body` is parsed if it is JSON. */
  async function call(method, path, { body, token, headers } = {}) {
    const response = await fetch(issuer + path, {
      method,
      redirect: "manual",
      body: body && JSON.stringify(body),
      headers: { "content-type": "application/json", ...(token && { authorization: `Bearer ${token}` }), ...headers },
    });
    const isJson = response.headers.get("content-type")?.includes("json");
    return { status: response.status, headers: response.headers, body: await (isJson ? response.json() : response.text()) };
  }

  let adminToken;
  const admin = (method, path, body) => call(method, path, { body, token: (adminToken ??= run("admin-token").trim()) });
  return { ...server, issuer, folder, file, run, call, admin };
}
