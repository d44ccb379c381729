export const describe = {
  getManifest: () => ({
    name: "my-plugin",
    version: "0.1.0",
    description: "",
    abilities: ["sign-in", "post-credentials", "implicit-signup"],
    configSchema: JSON.stringify({
      type: "object",
      properties: { phrase: { type: "string", writeOnly: true } },
      additionalProperties: false,
    }),
    capabilities: [],
    hosts: [],
    extensions: [],
  }),

  /** @param {string} config */
  checkConfig(config) {
    const { phrase = "" } = JSON.parse(config);
    if (typeof phrase !== "string") throw [{ field: "phrase", message: "must be a string" }];
    return { extensions: [] };
  },
};

/** @type {(name: string, kind: string, label: string) => object} */
const field = (name, kind, label) => ({ name, kind, label, required: true, options: [], extensions: [] });

/** @type {(tag: string, val: object) => {outcome: {tag: string, val: object}, extensions: object[]}} */
const reply = (tag, val) => ({ outcome: { tag, val: { extensions: [], ...val } }, extensions: [] });

export const strategy = {
  /** @param {{config: string, input: {tag: string, val?: {fields: [string, string][]}}}} request */
  step({ config, input }) {
    const { username, password } = Object.fromEntries(input.val?.fields ?? []);
    if (!username || !password) {
      const fields = [field("username", "username", "Name"), field("password", "secret", "Phrase")];
      return reply("challenge", { fields, actions: [], errors: [] });
    }
    if (password !== JSON.parse(config).phrase) {
      const denial = { reason: "wrong-credentials", message: "That is not the phrase." };
      return { ...reply("denied", denial), wrongGuess: username };
    }
    const profile = { displayName: username, emailVerified: false, groups: [], attributes: [], extensions: [] };
    return reply("authenticated", { subject: username, profile, amr: [], credentialChanges: [] });
  },
};
