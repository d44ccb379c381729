// Imports the issues that its configuration lists. To reach a real tracker, add `needs: ["http"]` and use `fetch`. To
// write to one, add the methods `apply` and `findWrite`.

import { definePlugin } from "mortise-sdk";
import * as z from "zod";

const OPEN = { id: "open", name: "open" };
const CLOSED = { id: "closed", name: "closed" };

export default definePlugin({
  name: "my-plugin",
  version: "0.1.0",
  config: z.object({
    titles: z.array(z.string()).default([]).describe("The title of each issue."),
  }),

  describeProject(_config, { project }) {
    return {
      name: project,
      boardUrl: `https://tracker.example/${project}`,
      caller: { id: "service" },
      issueFields: [
        { id: "title", name: "Title", kind: "text", required: true },
        { id: "status", name: "Status", kind: "choices", choices: [OPEN, CLOSED] },
      ],
    };
  },

  read(config, { project }, { selection }) {
    const issues = config.titles.map((title, index) => ({
      id: `${project}-${index + 1}`,
      key: `${project}-${index + 1}`,
      url: `https://tracker.example/${project}/${index + 1}`,
      project,
      fields: { title: { text: title }, status: { choices: [OPEN] } },
      created: { at: 0 },
      updated: { at: 0 },
      commentsComplete: true,
    }));
    const selected = issues.filter(({ id }) => selection.changedSince || selection.issues?.includes(id));
    return { items: selected.map((issue) => ({ issue })) };
  },
});
