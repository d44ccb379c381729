// Imports the issues that its configuration lists. To reach a real tracker, ask for the capability `http` and import
// `send` from "mortise:plugin/http@1.0.0". To write to one, fill in `apply` and `findWrite` too.

export const describe = {
  getManifest: () => ({
    name: "my-plugin",
    version: "0.1.0",
    description: "",
    abilities: [],
    configSchema: JSON.stringify({
      type: "object",
      properties: { titles: { type: "array", items: { type: "string" } } },
      additionalProperties: false,
    }),
    capabilities: [],
    hosts: [],
    extensions: [],
  }),

  /** @param {string} config */
  checkConfig(config) {
    const { titles = [] } = JSON.parse(config);
    if (!Array.isArray(titles) || titles.some((title) => typeof title !== "string")) {
      throw [{ field: "titles", message: "must be a list of strings" }];
    }
    return { extensions: [] };
  },
};

/** @type {(name: string) => object} */
const choice = (name) => ({ id: name, name, extensions: [] });

/** @type {(project: string, number: number, title: string) => {id: string}} */
const issue = (project, number, title) => ({
  id: `${project}-${number}`,
  key: `${project}-${number}`,
  url: `https://tracker.example/${project}/${number}`,
  project,
  fields: [
    ["title", { tag: "text", val: title }],
    ["status", { tag: "choices", val: [choice("open")] }],
  ],
  created: { at: 0n },
  updated: { at: 0n },
  restricted: false,
  extensions: [{ name: "comments-complete", value: "true" }],
});

/** @type {(tag: string, val: string) => () => never} */
const failing = (tag, val) => () => {
  throw { tag, val };
};

export const connector = {
  /** @param {{project: string}} context */
  describeProject: ({ project }) => ({
    name: project,
    boardUrl: `https://tracker.example/${project}`,
    caller: { id: "service", extensions: [] },
    values: [],
    issueFields: [
      { id: "title", name: "Title", kind: "text", choices: [], required: true },
      { id: "status", name: "Status", kind: "choices", choices: ["open", "closed"].map(choice), required: false },
    ].map((field) => ({ ...field, extensions: [] })),
    extensions: [],
  }),

  /**
   * @param {{config: string, project: string}} context
   * @param {{selection: {tag: string, val?: string | string[]}}} query
   */
  read({ config, project }, { selection: { tag, val } }) {
    const { titles = [] } = JSON.parse(config);
    const issues = titles.map((title, index) => issue(project, index + 1, title));
    const selected = issues.filter(({ id }) => tag === "changed-since" || (tag === "issues" && val.includes(id)));
    return { items: selected.map((found) => ({ tag: "issue", val: found })), extensions: [] };
  },

  apply: failing("refused", "this connector only reads"),
  findWrite: failing("outcome-unknown", "this connector cannot look for a write"),
  checkFilter: failing("refused", "this connector takes no filter"),
  readWebhook: failing("refused", "this connector takes no webhooks"),
};
