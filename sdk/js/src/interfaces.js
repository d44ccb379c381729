// Which of a plugin's methods makes it export which interface of the contract, and which import is which capability.

/** By the name of the export in JavaScript. The plugin has an interface if it has the first of its methods. */
export const EXPORTS = {
  strategy: { wit: "mortise:signin/strategy", methods: ["step"], isKind: true },
  hook: { wit: "mortise:signin/hook", methods: ["run"], isKind: true },
  listener: { wit: "mortise:events/listener", methods: ["handle"], isKind: true },
  sender: { wit: "mortise:messages/sender", methods: ["send"], isKind: true },
  connector: {
    wit: "mortise:ims/connector",
    methods: ["read", "describeProject"],
    optional: ["checkFilter", "apply", "findWrite", "readWebhook"],
    isKind: true,
  },
  revalidation: { wit: "mortise:signin/revalidation", methods: ["revalidate"] },
  syncCredentials: { wit: "mortise:signin/sync-credentials", methods: ["refresh", "sites"], optional: ["imsUsersOf"] },
  connectionTest: { wit: "mortise:diagnostics/connection-test", methods: ["testConnection"] },
  listing: { wit: "mortise:directory/listing", methods: ["listDirectory"], imports: "sink" },
  lookup: { wit: "mortise:directory/lookup", methods: ["findPerson"] },
  passwordScreening: { wit: "mortise:screening/password-screening", methods: ["screenPassword"] },
  job: { wit: "mortise:schedule/job", methods: ["runJob"] },
  handler: { wit: "mortise:routes/handler", methods: ["serve"], imports: "routes" },
};

export const CAPABILITIES = {
  http: "mortise:plugin/http",
  tcp: "mortise:plugin/tcp",
  jwt: "mortise:plugin/jwt",
  mail: "mortise:plugin/mail",
  sms: "mortise:messages/sms",
  throttle: "mortise:plugin/throttle",
  storage: "mortise:plugin/storage",
  log: "mortise:plugin/log",
  accounts: "mortise:signin/accounts",
  passwords: "mortise:signin/passwords",
  signing: "mortise:signing/signer",
  users: "mortise:management/operations",
  "own-key": "mortise:signing/own-key",
};

export const IMPORTS = { ...CAPABILITIES, sink: "mortise:directory/sink", routes: "mortise:routes/context" };

export const exportsOf = (plugin) => Object.keys(EXPORTS).filter((name) => plugin[EXPORTS[name].methods[0]]);

/** Every plugin has `log`, which `console` writes to. */
export const capabilitiesOf = (plugin) => [...new Set([...(plugin.needs ?? []), "log"])];

export function importsOf(plugin) {
  return [...capabilitiesOf(plugin), ...exportsOf(plugin).flatMap((name) => EXPORTS[name].imports ?? [])];
}
