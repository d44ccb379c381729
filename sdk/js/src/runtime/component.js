// A component's exports.

import { parseConfig } from "../config.js";
import { OutcomeUnknown, PluginError, Unavailable, lowerError } from "../errors.js";
import { describerOf, interfacesOf } from "../glue.js";
import { provideHost } from "../host.js";
import { exportsOf, importsOf } from "../interfaces.js";
import { definePlugin } from "../plugin.js";
import { runJobs, waitFor } from "./event-loop.js";
import { describeError } from "./stack.js";

/** @param {Record<string, object>} imports The server's functions, by capability. */
export function componentOf(plugin, imports) {
  if (typeof plugin !== "object" || plugin === null)
    throw new TypeError("the default export must be `definePlugin({…})`");
  definePlugin(plugin);

  const interfaces = interfacesOf(plugin);
  const component = { describe: describe(plugin) };
  for (const name of exportsOf(plugin)) {
    component[name] = {};
    for (const [key, call] of Object.entries(interfaces[name])) component[name][key] = synchronous(key, call, imports);
  }

  // Schema libraries prepare themselves at first use. Doing that now puts it into the snapshot, and out of each call.
  parseConfig(plugin.config, {});
  runJobs();
  return { component, shape: { exports: exportsOf(plugin), imports: importsOf(plugin) } };
}

function describe(plugin) {
  const { getManifest, checkConfig } = describerOf(plugin);
  return {
    getManifest,
    checkConfig(config) {
      let verdict;
      try {
        verdict = checkConfig(config);
      } catch (error) {
        verdict = { problems: [{ field: "", message: describeError(error) }] };
      }
      if (verdict.problems.length > 0) throw verdict.problems;
      return { authority: verdict.authority, extensions: [] };
    },
  };
}

function synchronous(name, call, imports) {
  // `Unavailable` promises the server that nothing was changed elsewhere, which an exception in a write cannot.
  const Failure = ["apply", "send"].includes(name) ? OutcomeUnknown : Unavailable;
  return (...values) => {
    provideHost(() => imports);
    try {
      return waitFor(call(...values));
    } catch (error) {
      if (error instanceof PluginError) throw lowerError(error);
      throw lowerError(new Failure(describeError(error)));
    } finally {
      provideHost(() => undefined);
    }
  };
}
