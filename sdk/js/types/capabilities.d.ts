// Each of these needs its capability in the plugin's `needs`. They answer at once, and throw a `PluginError`.

import type { Body } from "./common.js";
import type { Credential, Profile } from "./signin.js";

/** `http` is `fetch`. `log` is `console`, and every plugin has it. */
export type Capability =
  | "http"
  | "tcp"
  | "jwt"
  | "signing"
  | "mail"
  | "sms"
  | "throttle"
  | "storage"
  | "log"
  | "accounts"
  | "passwords"
  | "users"
  | "own-key";

/** JSON values, private to the instance. Every entry expires. */
export const storage: {
  get<T = unknown>(key: string): T | undefined;
  set(key: string, value: unknown, ttlSeconds: number): void;
  /** Removes an entry and returns it. Of several callers, exactly one gets it. */
  take<T = unknown>(key: string): T | undefined;
  /** Adds to a counter atomically, and returns the sum. */
  increment(key: string, by: number, ttlSeconds: number): number;
};

export const throttle: {
  /** Past `limit` in one window, it throws `RetryAfter`. */
  hit(key: string, limit: number, windowSeconds: number): void;
};

export interface Mail {
  to: string;
  subject: string;
  text: string;
}
export const mail: { send(message: Mail): void };

export interface TextMessage {
  to: string;
  text: string;
  lifetimeSeconds: number;
}
export const sms: { send(message: TextMessage): void };

/** The identities of this instance. */
export const accounts: {
  /** The subject with this username or email address. */
  resolve(login: string): string | undefined;
  getProfile(subject: string): Profile | undefined;
  credentials(subject: string): Credential[];
};

export const passwords: {
  /** With no subject it takes as long, and says no. */
  verify(subject: string | undefined, password: string): boolean;
  /** The rules that a new password breaks, as sentences. */
  checkPolicy(password: string, personal?: string[]): string[];
};

export interface Expectation {
  /** Null leaves the claim to the plugin. */
  issuer: string | null;
  audience: string | null;
  /** By default every public-key algorithm. */
  algorithms?: string[];
  /** By default 60. */
  leewaySeconds?: number;
  optionalExpiry?: boolean;
}

export const jwt: {
  /** Returns the claims. A bad token is `Refused`. */
  verify(token: string, keys: { jwksUrl: string } | { pem: string }, expected: Expectation): Record<string, any>;
  /** Needs `signing`. `key` is a value of the configuration that is marked as `privateKey`. */
  sign(request: { key: string; algorithm: string; keyId?: string; claims: object }): string;
};

/** An RSA key that the server keeps for this instance. */
export const ownKey: {
  publicKey(): { id: string; pem: string; jwk: Record<string, string>; certificate: string };
  sign(algorithm: "RS256" | "RS384" | "RS512" | "PS256", message: Body): Uint8Array;
  signJwt(algorithm: "RS256" | "RS384" | "RS512" | "PS256", claims: object): string;
  decrypt(algorithm: "RSA-OAEP" | "RSA-OAEP-256", ciphertext: Body): Uint8Array;
};

/** It ends with the call. */
export interface Connection {
  /** `caPem` replaces the server's trusted roots. */
  startTls(caPem?: string): void;
  /** No bytes mean that the other side has closed. */
  read(limit?: number): Uint8Array;
  write(data: Body): void;
}
export const tcp: { connect(host: string, port: number): Connection };

/** For a plugin with `serve`. It needs no capability. */
export const routes: {
  url(path: string): string;
  /** Ends the sessions that one of this strategy's subjects has begun through it. Only within `serve`. */
  endSessions(subject: string): void;
};

/** As in the management API. */
export interface User {
  id: string;
  username?: string | null;
  email?: string | null;
  email_verified: boolean;
  display_name?: string | null;
  enabled: boolean;
  attributes: Record<string, unknown>;
  roles: string[];
  effective_roles: string[];
  groups: string[];
}

export interface Group {
  id: string;
  name: string;
  description?: string | null;
  roles: string[];
  parent?: string | null;
}

export interface Link {
  instance: string;
  authority: string;
  subject: string;
  usable: boolean;
  /** Whether its instance is enabled, and has the switch `sync` on. */
  sync: boolean;
  profile: Record<string, unknown>;
}

export interface Listing<T> {
  items: T[];
  next_cursor?: string | null;
}

/** These three need `users`, and the permissions that the operator grants. */
export const users: {
  get(id: string): User | undefined;
  find(login: string): User | undefined;
  findByLink(instance: string, subject: string): User | undefined;
  list(query?: { q?: string; cursor?: string; limit?: number; [filter: string]: unknown }): Listing<User>;
  links(id: string): Link[];
  /** Takes what `POST /v1/admin/users` does, and returns the new id. */
  create(fields: { username?: string; email?: string; [field: string]: unknown }): string;
  change(id: string, patch: object): void;
};

export const groups: {
  get(id: string): Group | undefined;
  find(name: string): Group | undefined;
  list(query?: { q?: string; cursor?: string; limit?: number }): Listing<Group>;
  members(id: string, cursor?: string): Listing<Pick<User, "id" | "username" | "email" | "display_name">>;
  /** `fields` are the others of `POST /v1/admin/groups`. */
  create(name: string, fields?: Partial<Omit<Group, "name">> & Record<string, unknown>): Group;
  change(id: string, patch: object): void;
  delete(id: string): void;
  /** `expires_at` is a time as in RFC 3339. */
  addMember(id: string, user: string, terms?: { expires_at?: string }): void;
  removeMember(id: string, user: string): void;
};

export const sessions: { endAll(user: string): void };
