// Servers that a test ends and starts again, and the load that it puts on them.

import { randomBytes } from "node:crypto";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";

import { binary } from "./mortise.mjs";
import { freePort, root, scratch, start } from "./process.mjs";

export const newMasterKey = () => randomBytes(32).toString("base64");

/** Requests to `origin`, with a `json` or `form` body. One that gets no answer has the status 0. */
export function caller(origin) {
  return async (method, path, { json, form, token } = {}) => {
    const headers = {
      ...(json && { "content-type": "application/json" }),
      ...(token && { authorization: `Bearer ${token}` }),
    };
    const body = form ? new URLSearchParams(form) : JSON.stringify(json);
    const request = `${method} ${path}`;
    try {
      const response = await fetch(origin + path, { method, headers, body, redirect: "manual" });
      const text = await response.text();
      const isJson = response.headers.get("content-type")?.includes("json");
      return { request, status: response.status, headers: response.headers, body: isJson ? JSON.parse(text) : text };
    } catch (error) {
      if (!(error instanceof TypeError)) throw error;
      return { request, status: 0, headers: new Headers(), body: `${error.cause}` };
    }
  };
}

/**
 * A server that keeps its address and its folder from one `start` to the next. `launcher` is a command that replaces
 * itself with the binary.
 */
export async function prepareNode(t, config, { env = {}, launcher = [] } = {}) {
  const [port, folder] = [await freePort(), scratch()];
  const [origin, file] = [`http://127.0.0.1:${port}`, join(folder, "mortise.toml")];
  writeFileSync(file, config);
  const variables = {
    MORTISE_LISTEN: `127.0.0.1:${port}`,
    MORTISE_CACHE_DIR: join(root, "target/tmp/plugin-cache"),
    ...env,
  };
  const [program, ...args] = [...launcher, binary, "serve", "--config", file];
  let running;
  return {
    port,
    origin,
    folder,
    call: caller(origin),
    pid: () => running.pid,
    output: () => running.output(),
    start: async () => void (running = await start(t, port, program, args, { env: variables })),
    /** SIGTERM. */
    stop: async () => running?.stop(),
    async kill() {
      process.kill(running.pid, "SIGKILL");
      await running.stop();
    },
  };
}

/** Has each of `tasks` run again and again, `pause` milliseconds apart, for as long as `body` takes. */
export async function whileRepeating(tasks, pause, body) {
  let isOver = false;
  const loops = tasks.map(async (task) => {
    for (; !isOver; await sleep(pause)) await task();
  });
  const finished = body().finally(() => (isOver = true));
  try {
    return (await Promise.all([finished, ...loops]))[0];
  } finally {
    isOver = true;
    await Promise.allSettled([finished, ...loops]);
  }
}
