// The types of connectors.

import { dictionary, emptyByDefault, falseByDefault, flag, float, int64, json, list, maybeString } from "./codec.js";
import { optional, record, string, strings, struct, tuple, u32, variant } from "./codec.js";

const user = record({ id: string, username: maybeString, displayName: maybeString });
const richText = struct({ markdown: string, original: maybeString });
const choice = record({ id: string, name: string });
const stamp = struct({ by: optional(user), at: int64 });

const value = variant({
  empty: null,
  text: string,
  richText,
  number: float,
  date: string,
  choices: list(choice),
  users: list(user),
  other: json,
});
const values = dictionary(value);

const stored = { id: string, created: stamp, updated: stamp, restricted: falseByDefault, marker: maybeString };

const item = variant({
  issue: record(
    { ...stored, key: string, url: string, project: string, fields: values },
    { commentsComplete: flag, commentsApart: flag },
  ),
  comment: record({ ...stored, issue: string, body: richText }, { internalCopy: flag }),
  fieldChange: record({ id: string, issue: string, field: string, before: value, after: value, made: stamp }),
  unreadable: tuple({ id: string, reason: string }),
});

export const context = record(
  { project: string, authorization: maybeString, tokenDetails: dictionary(json) },
  { projectId: json, checkWriting: flag },
);

/** The checkpoint is wrapped, so that the case is truthy in the first read too. */
const changedSince = {
  lower: (since, path) => maybeString.lower(since.checkpoint, `${path}.checkpoint`),
  lift: (checkpoint) => ({ checkpoint: maybeString.lift(checkpoint) }),
};

export const query = record({
  selection: variant({ changedSince, issues: strings, commentsOf: string, historyOf: string }),
  filter: maybeString,
  fields: strings,
  page: maybeString,
});

export const page = record({ items: list(item), next: maybeString, checkpoint: maybeString });

const operation = variant({
  createIssue: values,
  editIssue: tuple({ issue: string, edits: list(struct({ field: string, before: value, after: value })) }),
  addComment: tuple({ issue: string, body: richText }),
  editComment: tuple({ issue: string, comment: string, body: richText }),
  deleteComment: tuple({ issue: string, comment: string }),
  createChoice: tuple({ field: string, name: string }),
  other: struct({ name: string, value: json }),
});

export const write = record({ operation, marker: string, intendedAt: int64 });
export const receipt = record(
  { id: string, author: optional(user), stored: optional(item) },
  { textCut: flag, retryAfter: json },
);

const fieldInfo = record({
  id: string,
  name: string,
  kind: string,
  choices: list(choice),
  characterLimit: optional(u32),
  required: falseByDefault,
});

/** True if the credentials may write, and otherwise why not. */
const writeCheck = {
  lower: (outcome, path) => JSON.stringify(outcome === true ? null : string.lower(outcome, path)),
  lift: (text) => JSON.parse(text) ?? true,
};

export const projectInfo = record(
  { name: string, boardUrl: string, caller: user, values, issueFields: list(fieldInfo) },
  { projectId: json, mentionsNotify: flag, writeSpacingMs: json, writeCheck },
);

export const delivery = record({ headers: dictionary(string), body: emptyByDefault, pathSecret: maybeString });
export const hint = record({ deliveryId: maybeString, project: maybeString, issues: strings }, { projectId: json });
