import type * as sdk from "./index.js";

/** Why the server would refuse a configuration. */
export function problems(plugin: sdk.Plugin, config: object): sdk.Problem[];
/** A configured plugin, with no server and no network. Its methods reject with what the plugin throws. */
export function instance(plugin: sdk.Plugin, config?: object): Instance;

/** It has one of the first four keys. */
export interface Answer {
  authenticated?: sdk.Proof & { subject: string };
  form?: sdk.Form;
  redirect?: { url: string; post?: Record<string, string> };
  denied?: { reason: string; message: string };
  wrongGuess?: string;
  passwordExpired?: string;
}

export interface Flow {
  start(): Promise<Answer>;
  submit(fields: Record<string, string>): Promise<Answer>;
  press(action: string, fields?: Record<string, string>): Promise<Answer>;
  callback(query: string): Promise<Answer>;
  /** A provider posts this form-encoded body although no flow has begun. */
  postUnsolicited(body: string): Promise<Answer>;
  /** A callback with this flow's `state`. */
  oauthCallback(params: Record<string, string>): Promise<Answer>;
}

export type FlowOptions = Partial<
  Pick<
    sdk.Step,
    "sync" | "locale" | "maxAge" | "promptLogin" | "selectAccount" | "loginHint" | "expectedSubject" | "userId"
  >
>;

export interface SentRequest {
  method: string;
  url: string;
  headers: Record<string, string>;
  body: string;
}

export interface ScriptedReply {
  status?: number;
  headers?: Record<string, string>;
  body?: sdk.Body;
  json?: unknown;
}

type Content = { headers?: Record<string, string>; body?: sdk.Body };
type HookInput = Partial<Omit<sdk.HookEvent, "point">>;

export interface Instance {
  readonly authority?: string;

  signIn(options?: FlowOptions): Flow;
  register(options?: FlowOptions): Flow;
  enrol(user: sdk.Profile, options?: FlowOptions): Flow;
  confirm(subject: string, options?: FlowOptions): Flow;
  revalidate(subject: string): Promise<sdk.Profile | null>;
  refresh(tokens: sdk.ProviderTokens): Promise<sdk.ProviderTokens>;
  sites(): Promise<{ kind: string; url: string }[]>;
  imsUsersOf(subject: string): Promise<string[]>;
  testConnection(): Promise<sdk.Check[]>;
  listDirectory(): Promise<{ complete: boolean; people: sdk.Person[] }>;
  findPerson(login: string): Promise<sdk.Person | undefined>;

  beforeRegistration(event?: HookInput): Promise<sdk.Verdict>;
  beforeSignIn(event?: HookInput): Promise<sdk.Verdict>;
  beforeTakeover(event?: HookInput): Promise<sdk.Verdict>;
  beforeToken(event?: HookInput): Promise<sdk.Verdict>;
  runHook(point: string, event?: HookInput): Promise<sdk.Verdict>;
  screenPassword(password: string, event?: HookInput): Promise<sdk.Verdict>;

  deliver(kind: string, data?: object): Promise<void>;
  send(message: Partial<sdk.Outgoing> & { to: string; text: string }): Promise<void>;
  /** Only the seconds, unless the job has given a report. */
  runJob(order?: sdk.JobOrder): Promise<number | sdk.JobOutcome>;
  serve(
    method: string,
    pathAndQuery: string,
    options?: Content & { address?: string },
  ): Promise<{ status: number; headers: Record<string, string>; body: Uint8Array; text: string }>;

  project(
    name: string,
    context?: Partial<sdk.Context>,
  ): {
    describe(): Promise<sdk.ProjectInfo>;
    checkFilter(filter: string): Promise<void>;
    read(selection: sdk.Selection, query?: Partial<sdk.Query>): Promise<sdk.Page>;
    apply(operation: sdk.Operation, marker?: string): Promise<sdk.Receipt>;
    findWrite(operation: sdk.Operation, marker?: string): Promise<sdk.Receipt | undefined>;
  };
  webhook(delivery: Content & { pathSecret?: string }): Promise<sdk.Hint>;

  /** Scripts a reply to `fetch`. A URL without a query matches any query, and the latest script wins. */
  on(method: string, url: string, reply: ScriptedReply | ((request: SentRequest) => ScriptedReply)): void;
  /** Scripts a TCP peer at `host:port`, which answers each write. */
  listen(address: string, peer: (written: Uint8Array) => sdk.Body | undefined): void;
  /** As an instance's `allow_hosts`. */
  allowHost(host: string): void;
  /** A token that `jwt.verify` accepts. */
  signJwt(claims: object): string;
  /** Moves the clock of `storage` and `throttle`. For `Date`, use the test runner's mock timers. */
  advance(seconds: number): void;

  readonly accounts: {
    set(subject: string, account?: { profile?: sdk.Profile; password?: string }): void;
    credentials(subject: string): sdk.Credential[];
  };
  readonly directory: {
    grant(...permissions: string[]): void;
    addUser(user: Partial<sdk.User>): sdk.User;
    addGroup(name: string): sdk.Group;
    addLink(user: string, instance: string, subject: string): void;
    readonly users: sdk.User[];
    readonly groups: sdk.Group[];
    readonly signedOut: string[];
  };
  readonly requests: SentRequest[];
  readonly mails: sdk.Mail[];
  readonly textMessages: sdk.TextMessage[];
  readonly logLines: { level: string; message: string }[];
  readonly endedSessions: string[];
}
