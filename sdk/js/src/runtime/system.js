// The clock and the randomness of WASI.

import clock from "wasi:clocks/monotonic-clock@0.2.12";
import random from "wasi:random/random@0.2.12";

import { isInCall } from "../host.js";

const MAX_RANDOM_BYTES = 64 * 1024;

export const system = {
  /** Milliseconds. A timer that is set while the plugin loads is due at once. */
  now: () => (isInCall() ? Number(clock.now()) / 1e6 : 0),

  sleep(millis) {
    if (millis > 0) clock.subscribeDuration(BigInt(Math.ceil(millis * 1e6))).block();
  },

  randomBytes(length) {
    if (!isInCall()) {
      throw new Error("random values cannot be made while a plugin loads, since every call would get the same");
    }
    if (length > MAX_RANDOM_BYTES) throw new RangeError(`at most ${MAX_RANDOM_BYTES} random bytes can be made at once`);
    return random.getRandomBytes(BigInt(length));
  },
};
