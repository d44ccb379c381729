export const describe = {
  getManifest: () => ({
    name: "my-plugin",
    version: "0.1.0",
    description: "",
    abilities: [],
    configSchema: JSON.stringify({
      type: "object",
      properties: { banned: { type: "array", items: { type: "string" } } },
      additionalProperties: false,
    }),
    capabilities: [],
    hosts: [],
    extensions: [],
  }),

  /** @param {string} config */
  checkConfig(config) {
    const { banned = [] } = JSON.parse(config);
    if (!Array.isArray(banned)) throw [{ field: "banned", message: "must be a list" }];
    return { extensions: [] };
  },
};

export const hook = {
  /** @param {{config: string, profile?: {username?: string}}} event */
  run({ config, profile }) {
    if (JSON.parse(config).banned?.includes(profile?.username?.toLowerCase())) {
      return { tag: "deny", val: "You may not sign in here." };
    }
    return { tag: "allow", val: { roles: [], claims: [], extensions: [] } };
  },
};
