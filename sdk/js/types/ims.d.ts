// The types of connectors. wit/mortise/deps/ims/ims.wit has the rules for each.

import type { BodyReaders, Extensible } from "./common.js";

/** An object with exactly one of these keys. */
export type OneOf<Cases> = {
  [Key in keyof Cases]: Pick<Cases, Key> & Partial<Record<Exclude<keyof Cases, Key>, never>>;
}[keyof Cases];

export interface Context extends Extensible {
  project: string;
  /** The `Authorization` header from a person's vault. Absent for the configured token. */
  authorization?: string;
  tokenDetails: Record<string, unknown>;
  /** The `projectId` that the project was first described with. */
  projectId?: string;
  /** Whether `describeProject` should answer `writeCheck`. */
  checkWriting?: boolean;
}

export interface ImsUser extends Extensible {
  id: string;
  username?: string;
  displayName?: string;
}

export interface RichText {
  markdown: string;
  original?: string;
}

export interface Choice extends Extensible {
  id: string;
  name: string;
}

export type Value = OneOf<{
  empty: true;
  text: string;
  richText: RichText;
  number: number;
  date: string;
  choices: Choice[];
  users: ImsUser[];
  other: unknown;
}>;

export interface Stamp {
  by?: ImsUser;
  /** Milliseconds since 1970. */
  at: number;
}

interface Stored extends Extensible {
  id: string;
  created: Stamp;
  updated: Stamp;
  restricted?: boolean;
  marker?: string;
}

export interface Issue extends Stored {
  key: string;
  url: string;
  project: string;
  fields: Record<string, Value>;
  /** All of its comments follow in this page. */
  commentsComplete?: boolean;
  /** It has comments that this read leaves out. */
  commentsApart?: boolean;
}

export interface Comment extends Stored {
  issue: string;
  body: RichText;
  internalCopy?: boolean;
}

export interface FieldChange extends Extensible {
  id: string;
  issue: string;
  field: string;
  before: Value;
  after: Value;
  made: Stamp;
}

export type Item = OneOf<{
  issue: Issue;
  comment: Comment;
  fieldChange: FieldChange;
  unreadable: { id: string; reason: string };
}>;

export type Selection = OneOf<{
  changedSince: { checkpoint?: string };
  issues: string[];
  commentsOf: string;
  historyOf: string;
}>;

export interface Query extends Extensible {
  selection: Selection;
  filter?: string;
  fields: string[];
  page?: string;
}

export interface Page extends Extensible {
  items: Item[];
  next?: string;
  checkpoint?: string;
}

export type Operation = OneOf<{
  createIssue: Record<string, Value>;
  editIssue: { issue: string; edits: { field: string; before: Value; after: Value }[] };
  addComment: { issue: string; body: RichText };
  editComment: { issue: string; comment: string; body: RichText };
  deleteComment: { issue: string; comment: string };
  createChoice: { field: string; name: string };
  other: { name: string; value: unknown };
}>;

export interface Write extends Extensible {
  operation: Operation;
  /** Store it with what is created, so that `findWrite` can find that after a lost reply. */
  marker: string;
  intendedAt: number;
}

export interface Receipt extends Extensible {
  id: string;
  author?: ImsUser;
  stored?: Item;
  textCut?: boolean;
  retryAfter?: number;
}

export interface FieldInfo extends Extensible {
  id: string;
  name: string;
  kind: "text" | "rich-text" | "number" | "date" | "choices" | "users" | "other";
  choices?: Choice[];
  characterLimit?: number;
  required?: boolean;
}

export interface ProjectInfo extends Extensible {
  name: string;
  boardUrl: string;
  caller: ImsUser;
  values?: Record<string, Value>;
  issueFields: FieldInfo[];
  /** The tracker's id of the project, which stays through a rename. */
  projectId?: string;
  mentionsNotify?: boolean;
  writeSpacingMs?: number;
  /** True if the credentials may write, and otherwise which right is missing. */
  writeCheck?: true | string;
}

export interface Delivery extends BodyReaders, Extensible {
  pathSecret?: string;
}

export interface Hint extends Extensible {
  deliveryId?: string;
  project?: string;
  projectId?: string;
  issues?: string[];
}
