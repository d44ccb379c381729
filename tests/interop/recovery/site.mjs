// Three nodes, each with a relay of its own to one PostgreSQL, and the services that they call.

import { randomUUID } from "node:crypto";
import { writeFileSync } from "node:fs";
import { join } from "node:path";

import { times } from "../bench/clients.mjs";
import { redisServer } from "../support/cluster.mjs";
import { expect, LEDGER_CONFIG, operatorToken, PASSWORD } from "../support/ledger.mjs";
import { newMasterKey, prepareNode } from "../support/nodes.mjs";
import { postgres } from "../support/postgres.mjs";
import { relay } from "../support/relay.mjs";
import { json, site } from "../support/site.mjs";
import { form } from "./form.mjs";

export const HOOK_ROUTE = "POST /graphql";
export const PROVIDER_ROUTE = "GET /.well-known/openid-configuration";
/** The `max_requests` of the small node. */
export const FEW_REQUESTS = 4;

const config = ({ hookService, provider }, { rateLimits }) => `
throttle.enabled = ${rateLimits}
# A call that hangs keeps its place until the test lets it go.
outbound.timeout = "1m"
plugins.wall_time = "1m"
${LEDGER_CONFIG}
[[hooks]]
id = "gropius"
plugin = "gropius"
config = { url = "${hookService.url}/graphql" }

[[strategies]]
id = "corp"
plugin = "oidc"
config = { issuer = "${provider.url}", client_id = "mortise", client_secret = "corp-secret" }
`;

/** PostgreSQL never learns that a silent connection was closed, so it needs room for those too. */
async function roomyPostgres(t) {
  const database = await postgres(t);
  await database.sql("ALTER SYSTEM SET max_connections = 400");
  await database.stop();
  await database.start();
  return database;
}

/**
 * The nodes are running, with no delay yet and with rate limits off. Each has its `relay` and its own `usernames`.
 * `smallNode` is a fourth, which takes only a few requests at once and is not started.
 */
export async function prepareSite(t) {
  const everyNode = [];
  // Before their database. A node that is not well may take long to stop.
  t.after(() => Promise.allSettled(everyNode.map((node) => node.kill())));

  const database = await roomyPostgres(t);
  const redis = await relay(t, (await redisServer(t)).url);
  const newUser = () => json({ data: { createGropiusUser: { gropiusUser: { id: randomUUID() } } } });
  const services = { hookService: await site(t, { [HOOK_ROUTE]: newUser }), provider: await site(t, {}) };
  const shared = {
    MORTISE_ISSUER: "https://id.example.org",
    MORTISE_REDIS_URL: redis.url,
    MORTISE_MASTER_KEY: newMasterKey(),
  };

  async function addNode(variables) {
    const toDatabase = await relay(t, database.url);
    const env = { ...shared, ...variables, MORTISE_DATABASE_URL: toDatabase.url };
    const node = await prepareNode(t, config(services, { rateLimits: false }), { env });
    const name = `node-${everyNode.length + 1}`;
    const usernames = Array.from({ length: form.usersPerNode }, (_, number) => `${name}-user-${number}`);
    everyNode.push(Object.assign(node, { name, usernames, relay: toDatabase }));
    return node;
  }
  const nodes = [await addNode(), await addNode(), await addNode()];
  const smallNode = await addNode({ MORTISE_MAX_REQUESTS: `${FEW_REQUESTS}` });
  await Promise.all(nodes.map((node) => node.start()));

  const token = await operatorToken(nodes[0].call);
  const admin = (node, method, path, json) => node.call(method, `/v1/admin${path}`, { token, json });
  const create = async (path, record) => expect(await admin(nodes[0], "POST", path, record), 201);
  const usernames = nodes.flatMap((node) => node.usernames);
  await times(usernames.length, (number) => create("/users", { username: usernames[number], password: PASSWORD }));
  for (let number = 0; number < form.clients; number++) {
    await create("/clients", { id: `client-${number}`, secret: `secret-${number}`, grants: ["client_credentials"] });
  }

  function setRateLimits(rateLimits) {
    for (const node of nodes) writeFileSync(join(node.folder, "mortise.toml"), config(services, { rateLimits }));
  }
  return { ...services, nodes, smallNode, database, redis, admin, setRateLimits };
}
