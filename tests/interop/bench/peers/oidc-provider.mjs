// oidc-provider.mjs ADDRESS LIVE CHAINS FILE: npm's oidc-provider with Mortise's clients and paths. Before it listens,
// it writes so many access and refresh tokens to the file, each of another user and grant.

import { generateKeyPairSync } from "node:crypto";
import { writeFileSync } from "node:fs";

import Provider from "oidc-provider";
import MemoryAdapter from "oidc-provider/lib/adapters/memory_adapter.js";
import LRU from "oidc-provider/lib/helpers/lru.js";

import { ALGORITHMS, AUDIENCE, LIVE_SCOPE, SECRET } from "../clients.mjs";

const [address, live, chains, file] = process.argv.slice(2);
const HOURS = 3600;

// Its own store, which by default forgets all but the last thousand entries.
const store = new LRU({ maxSize: 5_000_000 });
const newKey = (type, options) => generateKeyPairSync(type, options).privateKey.export({ format: "jwk" });

const provider = new Provider(`http://${address}`, {
  adapter: (model) => new MemoryAdapter(model, store),
  jwks: { keys: [newKey("rsa", { modulusLength: 2048 }), newKey("ec", { namedCurve: "P-256" })] },
  clients: ALGORITHMS.map((algorithm) => ({
    client_id: algorithm,
    client_secret: SECRET,
    grant_types: ["client_credentials", "refresh_token"],
    response_types: [],
    redirect_uris: [],
  })),
  routes: { token: "/oauth/token", introspection: "/oauth/introspect" },
  findAccount: (_, sub) => ({ accountId: sub, claims: () => ({ sub }) }),
  rotateRefreshToken: true,
  ttl: { AccessToken: 6 * HOURS, ClientCredentials: 6 * HOURS, Grant: 24 * HOURS, RefreshToken: 24 * HOURS },
  features: {
    devInteractions: { enabled: false },
    clientCredentials: { enabled: true },
    introspection: { enabled: true, allowedPolicy: () => true },
    resourceIndicators: {
      enabled: true,
      defaultResource: () => AUDIENCE,
      useGrantedResource: () => true,
      getResourceServerInfo: (_, audience, { clientId }) => ({
        audience,
        scope: LIVE_SCOPE,
        accessTokenFormat: "jwt",
        jwt: { sign: { alg: clientId } },
      }),
    },
  },
});

async function issue(total, Token, clientId, scope, more) {
  const [client, tokens] = [await provider.Client.find(clientId), []];
  for (let index = 0; index < total; index++) {
    const accountId = `user${index}`;
    const grant = new provider.Grant({ accountId, clientId });
    grant.addResourceScope(AUDIENCE, scope);
    const grantId = await grant.save();
    tokens.push(await new Token({ accountId, client, grantId, scope, gty: "authorization_code", ...more }).save());
  }
  return tokens;
}

// It introspects only opaque tokens.
const resourceServer = new provider.ResourceServer(AUDIENCE, { scope: LIVE_SCOPE, accessTokenFormat: "opaque" });
const accessTokens = await issue(Number(live), provider.AccessToken, "RS256", LIVE_SCOPE, { resourceServer });
const refreshTokens = await issue(Number(chains), provider.RefreshToken, "ES256", "read", { resource: AUDIENCE });
const tokens = {
  live: accessTokens.map((token) => ({ base: "", token })),
  chains: refreshTokens.map((token) => ({ path: "/oauth/token", token })),
};
writeFileSync(file, JSON.stringify(tokens));

const [host, port] = address.split(":");
provider.listen(Number(port), host);
