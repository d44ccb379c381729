// All that the API shows of the stored data.

import assert from "node:assert/strict";

/** These describe the running nodes or ask a tracker, and so are not stored data. */
const LIVE = /\/(nodes|plugins|offers)$/;
/** These fields change as soon as a server runs. */
const MOVING = ["next_cursor", "next_run_at"];

export function ok({ status, body }) {
  assert.ok(status < 300, `${status}: ${JSON.stringify(body)}`);
  return body;
}

/** A function that GETs a path with an admin token of the tenant that the path names. */
export function reader(server) {
  const tokens = {};
  return async (path) => {
    const tenant = /^\/t\/([^/]+)/.exec(path)?.[1] ?? "default";
    const token = (tokens[tenant] ??= server.run("admin-token", "--tenant", tenant).trim());
    return server.call("GET", path, { token });
  };
}

/** The reply at each management and issue route, for each item of the list above it. `bases` are the tenants' paths. */
export async function everythingShown(server, openapi, bases) {
  const [get, shown] = [reader(server), {}];
  async function visit(path) {
    const [, list, rest] = /^(.*?)\/{\w+}(.*)$/.exec(path) ?? [];
    if (list) {
      for (const { id } of shown[list]?.items ?? []) await visit(`${list}/${id}${rest}`);
      return;
    }
    const reply = await get(path);
    // Only the default tenant has an operator.
    if (reply.status === 403 && /^\/t\/.*\/tenants$/.test(path)) return;
    const isFeed = /\/(events|changes)$/.test(path);
    assert.ok(isFeed || !ok(reply).next_cursor, `${path} has more than one page`);
    shown[path] = JSON.parse(JSON.stringify(ok(reply), (key, value) => (MOVING.includes(key) ? undefined : value)));
  }
  const isStored = (path) => /^\/v1\/(admin|trackables)/.test(path) && openapi.paths[path].get && !LIVE.test(path);
  const routes = ["/.well-known/jwks.json", ...Object.keys(openapi.paths).filter(isStored).sort()];
  for (const base of bases) for (const route of routes) await visit(base + route);
  return shown;
}

/** What `now` lacks of `old`. An object may have gained fields, and a list items. */
export function losses(at, old, now) {
  if (old === null || typeof old !== "object" || old.constructor !== now?.constructor) {
    return old === now ? [] : [`${at} was ${JSON.stringify(old)}, and is ${JSON.stringify(now)}`];
  }
  if (!Array.isArray(old))
    return Object.entries(old).flatMap(([key, value]) => losses(`${at}.${key}`, value, now[key]));
  return old.flatMap((item, index) => {
    const outcomes = (now.length ? now : [undefined]).map((other) => losses(`${at}[${index}]`, item, other));
    return outcomes.sort((a, b) => a.length - b.length)[0];
  });
}
