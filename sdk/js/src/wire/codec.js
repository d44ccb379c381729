// A codec converts between what an author writes and what the contract carries. `lower` goes towards the server: it
// fills in defaults, and names the field that does not fit. `lift` goes towards the author.

import { toBytes, toText } from "../bytes.js";

/** @typedef {{lower(value: any, path: string): any, lift(value: any): any}} Codec */

/** Never quotes the value, which may be a secret. */
export function misfit(path, expected, value) {
  if (value === undefined) return new TypeError(`\`${path}\` is missing; it must be ${expected}`);
  return new TypeError(`\`${path}\` must be ${expected}, but its type is ${value === null ? "null" : typeof value}`);
}

const same = (value) => value;
const isObject = (value) => typeof value === "object" && value !== null && !Array.isArray(value);

/** @returns {Codec} */
function checked(expected, fits, lower = same, lift = same) {
  return {
    lower(value, path) {
      if (!fits(value)) throw misfit(path, expected, value);
      return lower(value, path);
    },
    lift,
  };
}

const isString = (value) => typeof value === "string";
const isBytes = (value) => isString(value) || ArrayBuffer.isView(value) || value instanceof ArrayBuffer;
const isJson = (value) => !["undefined", "function", "symbol", "bigint"].includes(typeof value);

/** @returns {Codec} */
export const integer = (least, most) =>
  checked(`a whole number from ${least} to ${most}`, (n) => Number.isInteger(n) && n >= least && n <= most);

export const string = checked("a string", isString, (text) => text.toWellFormed());
export const boolean = checked("true or false", (value) => typeof value === "boolean");
export const float = checked("a number", Number.isFinite);
export const u16 = integer(0, 2 ** 16 - 1);
export const u32 = integer(0, 2 ** 32 - 1);
export const int64 = checked("a whole number", Number.isSafeInteger, BigInt, Number);
export const bytes = checked("a string or bytes", isBytes, toBytes);
export const json = checked("a JSON value", isJson, (value) => JSON.stringify(value), JSON.parse);
export const nothing = { lower: () => undefined, lift: () => undefined };

/** @type {Codec} */
export const jsonBytes = {
  lower: (value, path) => toBytes(json.lower(value, path)),
  lift: (data) => JSON.parse(toText(data)),
};

/** @returns {Codec} */
export const oneOf = (...names) => checked(`one of ${names.join(", ")}`, (name) => names.includes(name));

/** @type {(codec: Codec) => Codec} */
export const optional = (codec) => ({
  lower: (value, path) => (value === undefined || value === null ? null : codec.lower(value, path)),
  lift: (value) => (value === undefined || value === null ? undefined : codec.lift(value)),
});

/** @type {(codec: Codec, fallback: unknown) => Codec} */
export const withDefault = (codec, fallback) => ({
  lower: (value, path) => codec.lower(value ?? fallback, path),
  lift: codec.lift,
});

/** @type {(codec: Codec) => Codec} */
export function list(codec) {
  const lower = (items, path) => Array.from(items, (item, index) => codec.lower(item, `${path}[${index}]`));
  const lift = (items) => items.map((item) => codec.lift(item));
  return withDefault(checked("an array", Array.isArray, lower, lift), []);
}

/**
 * Pairs of a name and a value, as an object. Of two values with one name the first counts, as it does for the server.
 * @type {(codec: Codec) => Codec}
 */
export function dictionary(codec) {
  const isPlain = (value) => isObject(value) && !(Symbol.iterator in value);
  const lower = (object, path) =>
    Object.entries(object)
      .filter(([, value]) => value !== undefined)
      .map(([name, value]) => [name, codec.lower(value, `${path}.${name}`)]);
  function lift(pairs) {
    const first = new Map();
    for (const [name, value] of pairs) {
      if (!first.has(name)) first.set(name, codec.lift(value));
    }
    return Object.fromEntries(first);
  }
  return withDefault(checked("a plain object", isPlain, lower, lift), {});
}

/** Values in a fixed order, as an object with these keys. */
export function tuple(members) {
  const entries = Object.entries(members);
  return {
    lower: (object, path) => entries.map(([key, codec]) => codec.lower(object?.[key], `${path}.${key}`)),
    lift: (values) => Object.fromEntries(entries.map(([key, codec], index) => [key, codec.lift(values[index])])),
  };
}

/** An object with exactly these keys. A misspelt one is an error, since dropping it could drop a restriction. */
export function struct(members) {
  const entries = Object.entries(members);
  function lower(object, path) {
    const unknown = Object.keys(object).find((key) => !Object.hasOwn(members, key));
    if (unknown !== undefined) {
      throw new TypeError(`\`${path}.${unknown}\` is unknown; the keys here are: ${Object.keys(members).join(", ")}`);
    }
    const lowered = {};
    for (const [key, codec] of entries) lowered[key] = codec.lower(object[key], `${path}.${key}`);
    return lowered;
  }
  function lift(object) {
    const lifted = {};
    for (const [key, codec] of entries) {
      const value = codec.lift(object[key]);
      if (value !== undefined) lifted[key] = value;
    }
    return lifted;
  }
  return checked("an object", isObject, lower, lift);
}

/** An extension that is there only if it is true. */
export const flag = {
  lower: (value, path) => (boolean.lower(value, path) ? "true" : null),
  lift: (text) => text === "true",
};

const kebabCase = (key) => key.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`);

/**
 * A record with `extensions`. Those in `known` look like its other keys, and the rest stay text under `extensions`.
 * @param {Record<string, Codec>} members
 * @param {Record<string, Codec>} known
 * @returns {Codec}
 */
export function record(members, known = {}) {
  const keyOf = new Map(Object.keys(known).map((key) => [kebabCase(key), key]));
  const optionals = Object.fromEntries(Object.entries(known).map(([key, codec]) => [key, optional(codec)]));
  const whole = struct({ ...members, ...optionals, extensions: dictionary(string) });
  const plain = struct(members);
  return {
    lower(object, path) {
      const lowered = whole.lower(object, path);
      for (const [name, key] of keyOf) {
        if (lowered[key] !== null) lowered.extensions.push([name, lowered[key]]);
        delete lowered[key];
      }
      lowered.extensions = lowered.extensions.map(([name, value]) => ({ name, value }));
      return lowered;
    },
    lift(object) {
      const lifted = plain.lift(object);
      for (const { name, value } of object.extensions) {
        const key = keyOf.get(name);
        if (key) lifted[key] = known[key].lift(value);
        else lifted.extensions = { ...lifted.extensions, [name]: value };
      }
      return lifted;
    },
  };
}

/**
 * A variant, as an object with one key: `{ text: "…" }`. A case without a value is `{ start: true }`.
 * @param {Record<string, Codec | null>} cases
 * @returns {Codec}
 */
export function variant(cases) {
  const keyOf = new Map(Object.keys(cases).map((key) => [kebabCase(key), key]));
  const hasOneCase = (value) =>
    isObject(value) && Object.keys(value).length === 1 && Object.hasOwn(cases, Object.keys(value)[0]);
  function lower(object, path) {
    const [[key, value]] = Object.entries(object);
    return { tag: kebabCase(key), val: cases[key]?.lower(value, `${path}.${key}`) };
  }
  function lift({ tag, val }) {
    const key = keyOf.get(tag);
    return { [key]: cases[key] ? cases[key].lift(val) : true };
  }
  return checked(`an object with one of the keys ${Object.keys(cases).join(", ")}`, hasOneCase, lower, lift);
}

export const maybeString = optional(string);
export const strings = list(string);
export const falseByDefault = withDefault(boolean, false);
export const emptyByDefault = withDefault(bytes, "");
