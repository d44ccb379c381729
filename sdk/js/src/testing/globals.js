// During a call of a plugin, `fetch` and `console` are the plugin's. Outside one they stay those of Node.js.

import { AsyncLocalStorage } from "node:async_hooks";

import { createConsole } from "../console.js";
import { fetch } from "../fetch.js";
import { isInCall, provideHost } from "../host.js";

const hosts = new AsyncLocalStorage();
provideHost(() => hosts.getStore());

function replaceInCalls(owner, name, replacement) {
  const original = owner[name];
  owner[name] = (...values) => (isInCall() ? replacement(...values) : original.apply(owner, values));
}

replaceInCalls(globalThis, "fetch", async (input, init) => {
  if (!(input instanceof Request)) return fetch(input, init);
  return fetch(input.url, { method: input.method, headers: input.headers, body: await input.arrayBuffer(), ...init });
});
for (const [name, write] of Object.entries(createConsole(String))) replaceInCalls(console, name, write);

export const runWithHost = (host, call) => hosts.run(host, call);
