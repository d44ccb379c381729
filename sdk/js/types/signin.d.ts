import type { Body, Extensible, Problem } from "./common.js";

export interface Profile extends Extensible {
  username?: string;
  displayName?: string;
  email?: string;
  /** True only if the provider has proved that the address is theirs. */
  emailVerified?: boolean;
  picture?: string;
  /** Replaces the groups from the last sign-in. */
  groups?: string[];
  attributes?: Record<string, unknown>;
  /** A short text that changes whenever the password does. */
  passwordStamp?: string;
  /** The id that a new user should get, if the instance has `keep_user_ids`. */
  userId?: string;
}

export interface FieldOptions extends Extensible {
  /** By default true. */
  required?: boolean;
  value?: string;
  hint?: string;
  options?: { value: string; label: string }[];
}

export interface Field extends FieldOptions {
  name: string;
  kind: string;
  label: string;
}

export interface Form extends Extensible {
  title?: string;
  message?: string;
  fields?: Field[];
  submitLabel?: string;
  /** Further buttons. `step.action` tells which was pressed. */
  actions?: { name: string; label: string }[];
  errors?: Problem[];
  /** An enrolment's last form, which only shows something. */
  closing?: boolean;
  /** Submits itself once `storage` has this key, or after `timeout` seconds. */
  wait?: { key: string; timeout: number };
}

type Input = "text" | "username" | "email" | "phone" | "password" | "newPassword" | "secret" | "oneTimeCode";

export const field: Record<
  Input | "checkbox" | "select",
  (name: string, label: string, options?: FieldOptions) => Field
> &
  Record<"note" | "link" | "qr", (name: string, label: string, value: string) => Field> &
  Record<"webauthnCreate" | "webauthnGet", (name: string, label: string, options: object) => Field> & {
    hidden(name: string, value: string): Field;
    codeList(name: string, label: string, lines: string[]): Field;
  };

export interface Credential<Data = Uint8Array> {
  id: string;
  label: string;
  data: Data;
  /** Leave it out for a new one. A change is stored only if the version has not moved since it was read. */
  version?: number;
}

export interface ProviderTokens extends Extensible {
  accessToken: string;
  /** By default `Bearer`. */
  scheme?: "Bearer" | "Basic";
  refreshToken?: string;
  expiresIn?: number;
  scopes?: string[];
  details?: Record<string, unknown>;
}

export interface Proof extends Extensible {
  profile?: Profile;
  /** How they proved it, in the words of RFC 8176. */
  amr?: string[];
  credentialChanges?: ({ put: Credential<Body> } | { remove: Credential<Body> } | { setPassword: string })[];
  providerTokens?: ProviderTokens;
  /** The id of the stored credential that was proved. */
  credential?: string;
  /** When they authenticated at the provider, in seconds since 1970. */
  authTime?: number;
  /** The password of `setPassword` is an old system's, which the server takes even if it breaks the policy. */
  oldPassword?: boolean;
}

export interface Step extends Extensible {
  purpose: "sign-in" | "register" | "enrol" | "confirm" | "set-credential";
  /** The person has just chosen this instance. A program may post a form with no start before it. */
  isStart: boolean;
  /** The submitted fields. An empty one is absent. */
  fields: Record<string, string | undefined>;
  action?: string;
  /** Set if the person has come back from the provider. `params` has those of the query and of the body. */
  callback?: { method: string; query: string; body: Uint8Array; params: URLSearchParams };
  /** What the previous step left. It never leaves the server. */
  state?: any;
  expectedSubject?: string;
  user?: Profile;
  /** Set if the user has an account and is known. It never changes, so count limits by it. */
  userId?: string;
  /** A callback that no flow began, which takes the ability `unsolicited`. Answer `beginSignIn()` or a refusal. */
  unsolicited?: boolean;
  sync: boolean;
  syncInUse?: boolean;
  origin: string;
  callbackUrl: string;
  flowHandle: string;
  locale: string;
  /** Seconds. An app wants a proof that is no older. */
  maxAge?: number;
  /** The same, but not for a mere choice of account. */
  requiredMaxAge?: number;
  promptLogin?: boolean;
  selectAccount?: boolean;
  loginHint?: string;
  /** Only `true`, `on`, `yes` and `1` mean yes. */
  isChecked(name: string): boolean;
  /** Shows a form. After a submission, it points out the required fields that were left empty. */
  ask(form: Form, state?: unknown): Reply;
}

/** Made by the functions below. */
export interface Reply {
  readonly outcome: object;
  /** Counts towards the lockout of this subject or name. */
  wrongGuess?: string;
}

/** `subject` names the person within this instance for good: an id, not a name that can change hands. */
export function authenticated(subject: string, proof?: Proof): Reply;
/** Shows a form as it is. `state` is JSON for the next step. */
export function challenge(form: Form, state?: unknown): Reply;
export function redirect(url: string | URL, options?: { post?: Record<string, string>; state?: unknown }): Reply;
/** Answers an unsolicited callback: the server begins a sign-in with this instance. */
export function beginSignIn(): Reply;
/** Give `wrongGuess`, the subject or the name typed, to count towards its lockout. */
export function wrongCredentials(message: string, wrongGuess?: string): Reply;
export function cancelled(message: string): Reply;
export function notAllowed(message: string): Reply;
/** Marks a form as the one that replaces a password that was right but has expired. */
export function passwordExpired(subject: string, form: Reply): Reply;

export interface Person {
  subject: string;
  profile?: Profile;
  disabled?: boolean;
}

export interface Check {
  name: string;
  outcome: "passed" | "failed" | "not-tried";
  detail: string;
}

export interface HookEvent extends Extensible {
  /**
   * `before-takeover` comes before anyone but an admin gets a way to sign in as a user. Only a hook with `choosesIds`
   * is called there, and only its denial counts.
   */
  point:
    | "before-registration"
    | "before-sign-in"
    | "before-token"
    | "before-takeover"
    | "sign-up-form"
    | "sign-in-form"
    | (string & {});
  userId?: string;
  profile?: Profile;
  roles: string[];
  instance?: string;
  client?: string;
  scopes: string[];
  groups?: string[];
  /** The user's attributes. Before a token they are in `profile`. */
  attributes?: Record<string, unknown>;
  /** Users may write these themselves, so base no access on them. */
  userWrittenAttributes?: Record<string, unknown>;
  /** The answers to this hook's fields, once they have been asked for. */
  answers?: Record<string, string | undefined>;
  /** The key for which this hook's last question waited. Take its value from `storage`, and decide. */
  awaitedKey?: string;
  /** Before a registration or a takeover. */
  newUser?: {
    admin?: boolean;
    /** Nobody is there who could choose another username. */
    fixedNames?: boolean;
    /** From the file or an import. Only a hook with `choosesIds` is asked then, and only its id counts. */
    broughtIn?: boolean;
    /** The file or the API has given them `userId`, which a hook can only accept or deny. */
    fixedId?: boolean;
  };
  /** The organizations that have a part, by their ids. */
  organization?: {
    /** Before a token: the one that it is for. The user is a member. */
    id?: string;
    /** Before a token: the user's roles there. */
    roles?: string[];
    /** Before a sign-in: the one that the app has named. Nobody has checked yet that the user is a member. */
    requested?: string;
    /** The one through whose own provider the person has come. */
    vouchedBy?: string;
  };
  /** Absent if the person is not there, as before a token. */
  request?: {
    address?: string;
    userAgent?: string;
    knownDevice?: boolean;
    knownNetwork?: boolean;
    secondFactor?: boolean;
  };
}

export interface HookEffects extends Extensible {
  /** Before a registration: the new user's id. */
  userId?: string;
  roles?: string[];
  /** Before a token. */
  claims?: Record<string, unknown>;
  /** To store on the user. A null removes one. */
  attributes?: Record<string, unknown>;
  /** Replaces the groups that this hook gives the user. */
  groups?: string[];
  /** Before a sign-in: demands a second factor. */
  secondFactor?: boolean;
  /** A question, or the fields to add to a form. The hook is called again with the answers. */
  form?: Form;
}

export type Verdict = { allow: HookEffects; deny?: never } | { deny: string; allow?: never };

export function allow(effects?: HookEffects): Verdict;
export function deny(message: string): Verdict;
/** Denies a registration so that the person can choose another username. */
export function usernameTaken(): Verdict;
