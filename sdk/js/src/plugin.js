// Defining a plugin, and what it says about itself.

import { jsonSchemaOf } from "./config.js";
import { CAPABILITIES, EXPORTS, capabilitiesOf, exportsOf } from "./interfaces.js";
import { flag, json, record, string, strings } from "./wire/codec.js";

const SETTINGS = ["name", "version", "description", "can", "needs", "reaches", "wants", "config"];
const HOOK_SETTINGS = ["addsToForms", "choosesIds"];
const METHODS = Object.values(EXPORTS).flatMap(({ methods, optional = [] }) => [...methods, ...optional]);
const KEYS = [...SETTINGS, ...HOOK_SETTINGS, "check", "authority", ...METHODS];

export const FORM_STRATEGY = ["sign-in", "post-credentials", "implicit-signup"];
export const REDIRECT_STRATEGY = ["sign-in", "redirect", "implicit-signup"];

export function definePlugin(plugin) {
  const unknownKey = Object.keys(plugin).find((key) => !KEYS.includes(key));
  if (unknownKey) throw new TypeError(`a plugin has no \`${unknownKey}\`; its keys are: ${KEYS.join(", ")}`);

  const unknownNeed = plugin.needs?.find((name) => !Object.hasOwn(CAPABILITIES, name));
  if (unknownNeed) {
    throw new TypeError(`\`${unknownNeed}\` is no capability; they are: ${Object.keys(CAPABILITIES).join(", ")}`);
  }

  for (const { methods, optional = [] } of Object.values(EXPORTS)) {
    const present = [...methods, ...optional].find((method) => plugin[method]);
    const missing = methods.find((method) => !plugin[method]);
    if (present && missing) throw new TypeError(`a plugin with \`${present}\` needs \`${missing}\` too`);
  }
  if (!exportsOf(plugin).some((name) => EXPORTS[name].isKind)) {
    throw new TypeError("a plugin needs one of the methods `step`, `run`, `handle`, `send` and `read`");
  }
  return plugin;
}

const manifest = record(
  {
    name: string,
    version: string,
    description: string,
    abilities: strings,
    configSchema: json,
    capabilities: strings,
    hosts: strings,
  },
  { permissions: json, forms: json, choosesIds: flag },
);

export function manifestOf(plugin) {
  const values = {
    name: plugin.name,
    version: plugin.version,
    description: plugin.description ?? "",
    abilities: plugin.can ?? (plugin.step ? FORM_STRATEGY : []),
    configSchema: jsonSchemaOf(plugin.config),
    capabilities: capabilitiesOf(plugin),
    hosts: plugin.reaches,
    permissions: plugin.wants,
    forms: plugin.addsToForms,
    choosesIds: plugin.choosesIds,
  };
  return manifest.lower(values, "plugin");
}
