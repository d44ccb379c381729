// What the server lends a plugin. types/capabilities.d.ts describes each function.

import { base64Url, toBytes } from "./bytes.js";
import { Unavailable } from "./errors.js";
import { callHost } from "./host.js";
import { bytes, flag, int64, integer, json, jsonBytes, list, maybeString, nothing, optional } from "./wire/codec.js";
import { boolean, record, string, strings, u16, u32, variant, withDefault } from "./wire/codec.js";
import { credential, profile } from "./wire/signin.js";

/** A function of the server's, with the codecs of its parameters and of its result. */
function hostFunction(capability, name, parameters, result = nothing) {
  const entries = Object.entries(parameters);
  return (...values) => {
    const lowered = entries.map(([parameter, codec], index) => codec.lower(values[index], parameter));
    return result.lift(callHost(capability, (host) => host[name](...lowered)));
  };
}

export const storage = {
  get: hostFunction("storage", "get", { key: string }, optional(jsonBytes)),
  set: hostFunction("storage", "set", { key: string, value: jsonBytes, ttlSeconds: u32 }),
  take: hostFunction("storage", "take", { key: string }, optional(jsonBytes)),
  increment: hostFunction(
    "storage",
    "increment",
    { key: string, by: integer(-(2 ** 31), 2 ** 31 - 1), ttlSeconds: u32 },
    int64,
  ),
};

export const throttle = { hit: hostFunction("throttle", "hit", { key: string, limit: u32, windowSeconds: u32 }) };

export const mail = {
  send: hostFunction("mail", "send", { message: record({ to: string, subject: string, text: string }) }),
};

export const sms = {
  send: hostFunction("sms", "send", { message: record({ to: string, text: string, lifetimeSeconds: u32 }) }),
};

export const accounts = {
  resolve: hostFunction("accounts", "resolve", { login: string }, maybeString),
  getProfile: hostFunction("accounts", "getProfile", { subject: string }, optional(profile)),
  credentials: hostFunction("accounts", "credentials", { subject: string }, list(credential)),
};

export const passwords = {
  verify: hostFunction("passwords", "verify", { subject: maybeString, password: string }, boolean),
  checkPolicy: hostFunction("passwords", "checkPolicy", { password: string, personal: strings }, strings),
};

/** Only an explicit null leaves a claim unchecked, so that a missing key of the configuration cannot. */
const expectedClaim = { lower: (value, path) => (value === null ? null : string.lower(value, path)) };
const ALGORITHMS = ["RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "ES256", "ES384", "EdDSA"];
const expectation = record(
  {
    algorithms: withDefault(strings, ALGORITHMS),
    issuer: expectedClaim,
    audience: expectedClaim,
    leewaySeconds: withDefault(u32, 60),
  },
  { optionalExpiry: flag },
);
const keys = variant({ jwksUrl: string, pem: string });
const signingRequest = record({ key: string, algorithm: string, keyId: maybeString, claims: json });

export const jwt = {
  verify: hostFunction("jwt", "verify", { token: string, keys, expected: expectation }, json),
  sign: hostFunction("signing", "signJwt", { request: signingRequest }, string),
};

const publicKey = record({ id: string, pem: string, jwk: json, certificate: string });

export const ownKey = {
  publicKey: hostFunction("own-key", "getPublicKey", {}, publicKey),
  sign: hostFunction("own-key", "sign", { algorithm: string, message: bytes }, bytes),
  decrypt: hostFunction("own-key", "decrypt", { algorithm: string, ciphertext: bytes }, bytes),
  signJwt(algorithm, claims) {
    const header = { typ: "JWT", alg: algorithm, kid: ownKey.publicKey().id };
    const message = [header, claims].map((part) => base64Url(toBytes(JSON.stringify(part)))).join(".");
    return `${message}.${base64Url(ownKey.sign(algorithm, message))}`;
  },
};

export const tcp = {
  connect(hostName, port) {
    const address = [string.lower(hostName, "host"), u16.lower(port, "port")];
    const connection = callHost("tcp", (host) => host.Connection.open(...address));
    return {
      startTls: (caPem) => void callHost("tcp", () => connection.startTls(maybeString.lower(caPem, "caPem"))),
      read: (limit = 64 * 1024) => callHost("tcp", () => connection.read(u32.lower(limit, "limit"))),
      write: (data) => void callHost("tcp", () => connection.write(bytes.lower(data, "data"))),
    };
  },
};

const routesUrl = hostFunction("routes", "url", {}, maybeString);

export const routes = {
  url(path) {
    const base = routesUrl();
    if (base === undefined) throw new Unavailable("this call is not told the URL of its routes");
    return base + path;
  },
  endSessions: hostFunction("routes", "endSessions", { subject: string }),
};
