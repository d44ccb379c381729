// The capabilities `jwt`, `signing` and `own-key`.

import { constants, generateKeyPairSync, privateDecrypt, sign } from "node:crypto";

import { Refused } from "../errors.js";

const encode = (value) => Buffer.from(JSON.stringify(value)).toString("base64url");

function signWith(key, algorithm, message) {
  const hash = algorithm === "EdDSA" ? null : `sha${algorithm.slice(2)}`;
  const pss = { padding: constants.RSA_PKCS1_PSS_PADDING, saltLength: constants.RSA_PSS_SALTLEN_DIGEST };
  return sign(hash, message, { key, dsaEncoding: "ieee-p1363", ...(algorithm.startsWith("PS") && pss) });
}

export class Keys {
  #issued = new Map();
  #ownPair;

  /** A token that `jwt.verify` takes to be signed by the right key, unlike any other. */
  issue(claims) {
    const complete = { exp: Math.floor(Date.now() / 1000) + 300, ...claims };
    const token = [{ alg: "RS256" }, complete, crypto.randomUUID()].map(encode).join(".");
    this.#issued.set(token, complete);
    return token;
  }

  #verify(token, { issuer, audience, leewaySeconds, extensions }) {
    const claims = this.#issued.get(token);
    if (!claims) throw new Refused("the token's signature is wrong");
    if (issuer !== null && claims.iss !== issuer) throw new Refused("the token is from another issuer");
    if (audience !== null && ![claims.aud].flat().includes(audience))
      throw new Refused("the token is for another audience");
    const mayLackExpiry = extensions.some(({ name }) => name === "optional-expiry");
    const isInDate = claims.exp === undefined ? mayLackExpiry : claims.exp + leewaySeconds > Date.now() / 1000;
    if (!isInDate) throw new Refused("the token has expired");
    return JSON.stringify(claims);
  }

  capabilities() {
    const own = () => (this.#ownPair ??= generateKeyPairSync("rsa", { modulusLength: 2048 }));
    return {
      jwt: { verify: (token, _keys, expected) => this.#verify(token, expected) },
      signing: {
        signJwt({ key, algorithm, keyId, claims }) {
          const message = `${encode({ typ: "JWT", alg: algorithm, kid: keyId ?? undefined })}.${encode(JSON.parse(claims))}`;
          return `${message}.${signWith(key, algorithm, Buffer.from(message)).toString("base64url")}`;
        },
      },
      "own-key": {
        getPublicKey: () => ({
          id: "test",
          pem: own().publicKey.export({ type: "spki", format: "pem" }),
          jwk: JSON.stringify({ ...own().publicKey.export({ format: "jwk" }), kid: "test" }),
          certificate: "",
          extensions: [],
        }),
        sign: (algorithm, message) => signWith(own().privateKey, algorithm, message),
        decrypt(algorithm, ciphertext) {
          try {
            return privateDecrypt(
              { key: own().privateKey, oaepHash: algorithm === "RSA-OAEP" ? "sha1" : "sha256" },
              ciphertext,
            );
          } catch {
            throw new Refused("it cannot be decrypted");
          }
        },
      },
    };
  }
}
