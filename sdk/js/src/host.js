// The way to the server's functions. In a component they are its imports, and in a test they are the kit's.

import { liftError } from "./errors.js";

/** @type {() => Record<string, any> | undefined} */
let currentHost = () => undefined;

/** @param {typeof currentHost} provider Gives the capabilities of the call in progress, by name. */
export function provideHost(provider) {
  currentHost = provider;
}

export const isInCall = () => currentHost() !== undefined;

/** Runs `use` on a capability, and gives its errors their types. */
export function callHost(capability, use) {
  const host = currentHost();
  if (!host)
    throw new Error(`the capability \`${capability}\` cannot be used while a plugin loads or checks a configuration`);
  if (!host[capability]) throw new Error(`this plugin lacks the capability \`${capability}\`; add it to \`needs\``);
  try {
    return use(host[capability]);
  } catch (thrown) {
    throw liftError(thrown);
  }
}
