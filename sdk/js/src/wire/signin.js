// The types of strategies and hooks.

import { boolean, dictionary, emptyByDefault, falseByDefault, flag, int64, json, jsonBytes, list } from "./codec.js";
import { maybeString, oneOf, optional, record, string, strings, struct, tuple, u32, variant } from "./codec.js";
import { bytes, withDefault } from "./codec.js";

export const problem = struct({ field: withDefault(string, ""), message: string });

export const profile = record(
  {
    username: maybeString,
    displayName: maybeString,
    email: maybeString,
    emailVerified: falseByDefault,
    picture: maybeString,
    groups: strings,
    attributes: dictionary(json),
  },
  { passwordStamp: json, userId: json },
);

const field = record({
  name: string,
  kind: string,
  label: string,
  required: withDefault(boolean, true),
  value: maybeString,
  hint: maybeString,
  options: list(tuple({ value: string, label: string })),
});

const form = record(
  {
    title: maybeString,
    message: maybeString,
    fields: list(field),
    submitLabel: maybeString,
    actions: list(record({ name: string, label: string })),
    errors: list(problem),
  },
  { closing: flag, wait: json },
);

export const credential = record({ id: string, label: string, data: bytes, version: withDefault(int64, 0) });

export const providerTokens = record({
  accessToken: string,
  scheme: withDefault(string, "Bearer"),
  refreshToken: maybeString,
  expiresIn: optional(u32),
  scopes: strings,
  details: dictionary(json),
});

const authenticated = record(
  {
    subject: string,
    profile: withDefault(profile, {}),
    amr: strings,
    credentialChanges: list(variant({ put: credential, remove: credential, setPassword: string })),
    providerTokens: optional(providerTokens),
  },
  { credential: string, authTime: json, oldPassword: flag },
);

const outcome = variant({
  authenticated,
  challenge: form,
  redirect: record({ url: string, post: optional(dictionary(string)) }),
  denied: record({ reason: string, message: string }),
});

export const stepReply = record(
  { outcome, state: optional(jsonBytes), wrongGuess: maybeString },
  { passwordExpired: string },
);

const input = variant({
  start: null,
  form: record({ fields: dictionary(string), action: maybeString }),
  callback: record({ method: string, query: string, body: emptyByDefault }),
});

export const stepRequest = record(
  {
    purpose: oneOf("sign-in", "register", "enrol", "confirm", "set-credential"),
    sync: falseByDefault,
    origin: string,
    callbackUrl: string,
    locale: string,
    flowHandle: string,
    state: optional(jsonBytes),
    input,
    expectedSubject: maybeString,
    user: optional(profile),
  },
  {
    maxAge: json,
    requiredMaxAge: json,
    promptLogin: flag,
    selectAccount: flag,
    loginHint: string,
    syncInUse: flag,
    userId: string,
    unsolicited: flag,
  },
);

/** A profile, or null for someone who is gone. Returning nothing is an error, so that a slip signs nobody out. */
export const standing = {
  lower: (value, path) => (value === null ? { tag: "gone" } : { tag: "present", val: profile.lower(value, path) }),
  lift: ({ tag, val }) => (tag === "gone" ? null : profile.lift(val)),
};

export const imsSite = record({ kind: string, url: string });
export const person = record({ subject: string, profile: withDefault(profile, {}), disabled: falseByDefault });
export const testRequest = record({ callbackUrl: string });
export const check = record({ name: string, outcome: oneOf("passed", "failed", "not-tried"), detail: string });

/** Renames the keys of an extension's JSON object, which the server has in snake case. */
export function withSnakeCaseKeys(codec) {
  const rename = (object, pattern, replace) =>
    Object.fromEntries(Object.entries(object).map(([key, value]) => [key.replace(pattern, replace), value]));
  return {
    lower: (value, path) => JSON.stringify(rename(codec.lower(value, path), /[A-Z]/g, (c) => `_${c.toLowerCase()}`)),
    lift: (text) => codec.lift(rename(JSON.parse(text), /_([a-z])/g, (_, letter) => letter.toUpperCase())),
  };
}

/** The server may add keys to it, so they are not listed. */
const openObject = {
  lower: (object) => object,
  lift: (object) => Object.fromEntries(Object.entries(object).filter(([, value]) => value !== null)),
};

export const hookEvent = record(
  {
    point: string,
    userId: maybeString,
    profile: optional(profile),
    roles: strings,
    instance: maybeString,
    client: maybeString,
    scopes: strings,
  },
  {
    request: withSnakeCaseKeys(openObject),
    newUser: withSnakeCaseKeys(openObject),
    organization: withSnakeCaseKeys(openObject),
    groups: json,
    attributes: json,
    userWrittenAttributes: json,
    answers: json,
  },
);

const hookEffects = record(
  { userId: maybeString, roles: strings, claims: dictionary(json) },
  { attributes: json, groups: json, secondFactor: flag, form: withSnakeCaseKeys(form) },
);

export const verdict = variant({ allow: hookEffects, deny: string });
