// Another issuer of tokens, such as a CI system.

import { SignJWT, exportJWK, exportSPKI, generateKeyPair } from "jose";

import { json, site } from "../site.mjs";

export async function tokenIssuer(t) {
  const keys = [];
  const server = await site(t, { "GET /keys": () => json({ keys }) });
  let current;

  /** Publishes a further key, which signs from now on. Returns it as PEM. */
  async function rotate() {
    const { publicKey, privateKey } = await generateKeyPair("RS256");
    current = { privateKey, kid: `key-${keys.length}` };
    keys.push({ ...(await exportJWK(publicKey)), kid: current.kid, alg: "RS256", use: "sig" });
    return exportSPKI(publicKey);
  }

  function sign(claims, privateKey = current.privateKey) {
    const usual = { iss: server.url, aud: "mortise", exp: Math.floor(Date.now() / 1000) + 300 };
    return new SignJWT({ ...usual, ...claims }).setProtectedHeader({ alg: "RS256", kid: current.kid }).sign(privateKey);
  }

  const instanceKeys = `issuer = "${server.url}", audience = "mortise", jwks_url = "${server.url}/keys"`;
  return { ...server, pem: await rotate(), rotate, sign, keys: instanceKeys };
}
