import type { StandardJSONSchemaV1, StandardSchemaV1 } from "@standard-schema/spec";

import type { Capability } from "./capabilities.js";
import type { Awaitable, Body, BodyReaders, Extensible } from "./common.js";
import type { Context, Delivery, Hint, Page, ProjectInfo, Query, Receipt, Write } from "./ims.js";
import type { Check, HookEvent, Person, Profile, ProviderTokens, Reply, Step, Verdict } from "./signin.js";

export * from "./capabilities.js";
export * from "./common.js";
export * from "./ims.js";
export * from "./oauth.js";
export * from "./signin.js";

export type Ability =
  | "sign-in"
  | "second-factor"
  | "sync"
  | "implicit-signup"
  | "post-credentials"
  | "redirect"
  | "unsolicited";

/** Signs people in by a form, and can vouch for new ones. It is the default for a plugin with `step`. */
export const FORM_STRATEGY: readonly Ability[];
/** Signs people in at a provider, and can vouch for new ones. */
export const REDIRECT_STRATEGY: readonly Ability[];

/** Marks a secret, as in `z.string().meta(secret)`. The server never shows it again, and masks it in the log. */
export const secret: { format: "password"; writeOnly: true };
/** Marks a private key in PEM. The plugin gets a handle for `jwt.sign` in its place. */
export const privateKey: { format: "mortise-private-key"; writeOnly: true };
/** Marks the name of a role, which the server then checks. */
export const roleName: { format: "mortise-role" };
/** Keeps an optional key in sight in the console. */
export const prominent: { "x-mortise-prominent": true };

/** Something that has happened. Each event comes at least once, always with the same `id`. */
export interface Event extends Extensible {
  id: string;
  kind: string;
  timestamp: string;
  /** It lacks a user's data once that user has been erased. */
  data: Record<string, any>;
}

/** A finished message. Only a mail has a sender, a subject and HTML. */
export interface Outgoing extends Extensible {
  /** The same on each attempt, so that a service can drop a duplicate. */
  id: string;
  channel: "mail" | "sms";
  to: string;
  fromAddress?: string;
  fromName?: string;
  subject?: string;
  text: string;
  html?: string;
}

/** A request from anyone. The server has authenticated nobody. */
export interface RouteRequest extends BodyReaders, Extensible {
  method: string;
  path: string;
  query: string;
  params: URLSearchParams;
  /** The caller's IP address. */
  address?: string;
  /** Whether the server itself makes the request. */
  internal?: boolean;
}

export interface RouteResponse {
  /** By default 200. */
  status?: number;
  headers?: Record<string, string>;
  body?: Body;
}

/** What an admin has asked of a job. It comes with one run only. */
export type JobOrder = "run" | "dry-run" | "approve";

/** What admins read about a job. It may have 64 KiB as JSON, and must hold no secret and no user's name. */
export interface JobReport {
  summary?: string;
  /** The changes were only planned. */
  dryRun?: boolean;
  /** Further runs will add to it. */
  inProgress?: boolean;
  /** The job understands the order `dry-run`. */
  offersDryRun?: boolean;
  /** What the job will not do without the order `approve`. */
  held?: string;
  counts?: Record<string, number>;
  /** Single changes and problems. `user` is an id. */
  lines?: { text: string; user?: string; problem?: boolean }[];
}

export interface JobOutcome {
  nextRunInSeconds: number;
  /** Without one, the last report stays. */
  report?: JobReport;
}

/** A plugin's methods decide its kinds. Each gets the parsed configuration first. */
export interface Plugin<Config = any> {
  /** Lower-case letters, digits and hyphens. */
  name: string;
  version: string;
  /** One sentence for the operator. */
  description?: string;
  /** A schema of zod, or of any library with Standard Schema and Standard JSON Schema. */
  config?: StandardSchemaV1<any, Config> & StandardJSONSchemaV1<any, Config>;
  can?: readonly Ability[];
  needs?: readonly Capability[];
  /** Hosts besides those of the URLs in the configuration, such as `api.example.org:443`. */
  reaches?: readonly string[];
  /** Permissions that the operator should grant, such as `users:read`. */
  wants?: readonly string[];
  /** The forms to which a hook adds fields. */
  addsToForms?: readonly ("sign-up-form" | "sign-in-form")[];
  /** Has a hook asked about users from the file or an import too, so that it can choose their ids. */
  choosesIds?: boolean;

  /** Throws `BadConfiguration` for what the schema cannot express. */
  check?(config: Config): void;
  /** Who vouches for the subjects, such as an issuer; for a connector, the site's base URL. */
  authority?(config: Config): string | undefined;

  /** A strategy: takes a sign-in one step on. */
  step?(config: Config, step: Step): Awaitable<Reply>;
  /** Asked at each refresh. Null means that the person is gone. */
  revalidate?(config: Config, subject: string): Awaitable<Profile | null>;
  /** Trades a provider's tokens for new ones. It goes with `sites` and the ability `sync`. */
  refresh?(config: Config, tokens: ProviderTokens): Awaitable<ProviderTokens>;
  sites?(config: Config): Awaitable<{ kind: string; url: string }[]>;
  /** The ids under which those sites know a subject. By default, the subject itself. */
  imsUsersOf?(config: Config, subject: string): Awaitable<string[]>;
  /** Must change nothing at the provider. */
  testConnection?(config: Config, request: { callbackUrl: string }): Awaitable<Check[]>;
  /** Answer `complete` only if nobody is missing, since the server may take the others to have left. */
  listDirectory?(config: Config, people: { push(person: Person): void }): Awaitable<{ complete: boolean }>;
  /** Finds someone who has not moved in yet, by an email address that anyone may have typed. */
  findPerson?(config: Config, login: string): Awaitable<Person | undefined>;

  /** A hook. Allow at points that you do not know. */
  run?(config: Config, event: HookEvent): Awaitable<Verdict>;
  screenPassword?(config: Config, event: HookEvent, password: string): Awaitable<Verdict>;

  /** A listener. After any error the same event comes again, and later ones wait. */
  handle?(config: Config, event: Event): Awaitable<unknown>;

  /** A sender. After `Refused` the server gives the message up. */
  send?(config: Config, message: Outgoing): Awaitable<unknown>;

  /** A connector needs `describeProject` and `read`. */
  describeProject?(config: Config, context: Context): Awaitable<ProjectInfo>;
  read?(config: Config, context: Context, query: Query): Awaitable<Page>;
  checkFilter?(config: Config, context: Context, filter: string): Awaitable<void>;
  apply?(config: Config, context: Context, write: Write): Awaitable<Receipt>;
  /** Undefined means that the write surely did not happen. */
  findWrite?(config: Config, context: Context, write: Write): Awaitable<Receipt | undefined>;
  readWebhook?(config: Config, delivery: Delivery): Awaitable<Hint>;

  /** Runs on a schedule, and returns the seconds until the next run, alone or with a report. */
  runJob?(config: Config, request: { order?: JobOrder }): Awaitable<number | JobOutcome>;
  /** Serves the requests below the instance's URL. */
  serve?(config: Config, request: RouteRequest): Awaitable<RouteResponse>;
}

/** Make the result the default export of `plugin.ts` or `plugin.js`. */
export function definePlugin<Config = {}>(plugin: Plugin<Config>): Plugin<Config>;
