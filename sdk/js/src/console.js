// `console`, which writes to the server's log.

import { callHost, isInCall } from "./host.js";

const LEVELS = { debug: "debug", trace: "debug", log: "info", info: "info", dir: "info", warn: "warn", error: "error" };

/** @param {Map<unknown, unknown> | Set<unknown>} collection */
function contentOf(collection) {
  const isLikeObject = collection instanceof Map && [...collection.keys()].every((key) => typeof key === "string");
  return isLikeObject ? Object.fromEntries(collection) : [...collection];
}

/** @param {(error: Error) => string} describeError */
export function createConsole(describeError) {
  function show(value) {
    if (value instanceof Error) return describeError(value);
    if (typeof value !== "object" || value === null) return String(value);
    // A collection always gets the same stand-in, or JSON would not notice one that contains itself.
    const standIns = new Map();
    function replace(_, part) {
      if (typeof part === "bigint" || part instanceof RegExp) return String(part);
      if (part instanceof Error) return describeError(part);
      if (!(part instanceof Map || part instanceof Set)) return part;
      if (!standIns.has(part)) standIns.set(part, contentOf(part));
      return standIns.get(part);
    }
    try {
      return JSON.stringify(value, replace);
    } catch {
      return "[an object that is no JSON]";
    }
  }

  function format(values) {
    if (typeof values[0] !== "string") return values.map(show).join(" ");
    const [template, ...rest] = values;
    const filled = template.replace(/%[sdifoOj]/g, (mark) => (rest.length > 0 ? show(rest.shift()) : mark));
    return [filled, ...rest.map(show)].join(" ");
  }

  function write(level, values) {
    // No capability is lent while a plugin loads or checks a configuration.
    if (isInCall()) callHost("log", (log) => log.write(level, format(values).toWellFormed()));
  }
  return Object.fromEntries(Object.entries(LEVELS).map(([name, level]) => [name, (...values) => write(level, values)]));
}
