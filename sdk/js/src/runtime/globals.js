// What plugins and their libraries expect of a JavaScript platform, and the engine lacks.

import "core-js/stable/structured-clone.js";
import "core-js/stable/url/index.js";

import { createConsole } from "../console.js";
import { Headers, Request, Response, fetch } from "../fetch.js";
import { isInCall } from "../host.js";
import { AbortController, AbortSignal } from "./abort.js";
import { globals as eventLoop } from "./event-loop.js";
import { describeError } from "./stack.js";
import { system } from "./system.js";
import { TextDecoder, TextEncoder } from "./text.js";

const crypto = {
  getRandomValues(array) {
    new Uint8Array(array.buffer, array.byteOffset, array.byteLength).set(system.randomBytes(array.byteLength));
    return array;
  },

  randomUUID() {
    const bytes = system.randomBytes(16);
    bytes[6] = (bytes[6] & 0x0f) | 0x40;
    bytes[8] = (bytes[8] & 0x3f) | 0x80;
    return bytes.toHex().replace(/^(.{8})(.{4})(.{4})(.{4})/, "$1-$2-$3-$4-");
  },

  subtle: new Proxy(
    {},
    {
      get: (_, name) => () => {
        const advice = "use the capabilities `jwt` and `signing`, or a pure library such as @noble/hashes";
        throw new TypeError(`a plugin has no crypto.subtle.${String(name)}; ${advice}`);
      },
    },
  ),
};

// Every call starts from one snapshot of the engine, so its own generator would give each the same numbers.
const snapshotRandom = Math.random;
let seed;
Math.random = () => {
  if (!isInCall()) return snapshotRandom();
  // SplitMix64.
  seed ??= crypto.getRandomValues(new BigUint64Array(1))[0];
  seed = BigInt.asUintN(64, seed + 0x9e3779b97f4a7c15n);
  let mixed = BigInt.asUintN(64, (seed ^ (seed >> 30n)) * 0xbf58476d1ce4e5b9n);
  mixed = BigInt.asUintN(64, (mixed ^ (mixed >> 27n)) * 0x94d049bb133111ebn);
  return Number((mixed ^ (mixed >> 31n)) >> 11n) / 2 ** 53;
};

// The engine keeps ten frames, which a library could use up before the author's.
Error.stackTraceLimit = 40;

const web = { fetch, Headers, Request, Response, AbortController, AbortSignal, TextEncoder, TextDecoder, crypto };
Object.assign(globalThis, eventLoop, web, { self: globalThis, console: createConsole(describeError) });
