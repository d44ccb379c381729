// A configuration file with its data, for commands that run before, beside and between servers.

import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { text } from "node:stream/consumers";

import { binary, serve } from "./mortise.mjs";
import { root, scratch } from "./process.mjs";

export const claimsOf = (token) => JSON.parse(Buffer.from(token.split(".")[1], "base64url"));

/** `variables` apply to every command and server, and `env` to one. */
export function installation(config = "", variables = {}) {
  const folder = scratch();
  const [file, data] = [join(folder, "mortise.toml"), join(folder, "data")];
  writeFileSync(file, config);
  const shared = { MORTISE_DATA_DIR: data, MORTISE_CACHE_DIR: join(root, "target/tmp/plugin-cache"), ...variables };

  /** Runs a command in the folder, whether it fails or not. `onSpawn` is given its process. */
  async function attempt(args, { input = "", env = {}, onSpawn = undefined } = {}) {
    const options = { cwd: folder, env: { ...process.env, ...shared, ...env } };
    const child = spawn(binary, [...args, "--config", file], options);
    onSpawn?.(child);
    // A command that refuses early does not read all its input.
    child.stdin.on("error", () => {}).end(input);
    const [stdout, stderr, [status]] = await Promise.all([text(child.stdout), text(child.stderr), once(child, "exit")]);
    return { status, stdout, stderr };
  }

  async function run(args, options) {
    const outcome = await attempt(args, options);
    assert.equal(outcome.status, 0, outcome.stderr);
    return outcome;
  }

  async function refuses(args, cause, options) {
    const outcome = await attempt(args, options);
    assert.equal(outcome.status, 1, outcome.stdout + outcome.stderr);
    assert.match(outcome.stderr, cause);
    return outcome;
  }

  async function start(t, env = {}) {
    const server = await serve(t, config, { env: { ...shared, ...env } });
    const signIn = (username, password) =>
      server.call("POST", "/v1/auth/login", { body: { username, password, delivery: "body" } });
    return { ...server, signIn };
  }

  const users = async (options) => JSON.parse((await run(["users", "export", "--format", "json"], options)).stdout);
  return { folder, data, attempt, run, refuses, start, users };
}
