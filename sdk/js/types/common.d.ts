export type Awaitable<T> = T | Promise<T>;
export type Body = string | ArrayBuffer | ArrayBufferView;

export interface Extensible {
  /** The contract's extensions that this SDK has no key for, as their text. */
  extensions?: Record<string, string>;
}

export interface Problem {
  /** Empty if the whole is at fault. */
  field?: string;
  message: string;
}

export interface BodyReaders {
  /** Names are in lower case. */
  headers: Record<string, string | undefined>;
  body: Uint8Array;
  text(): string;
  /** Throws `Refused` if the body is not JSON. */
  json(): any;
  form(): URLSearchParams;
}

/** What capabilities throw, and what a plugin throws to tell the server what to do next. */
export class PluginError extends Error {
  constructor(message: string);
}
/** The other side said no, and will say no again. */
export class Refused extends PluginError {}
/** The token or key will never work again; someone must reconnect. */
export class CredentialsDead extends PluginError {}
/** The other side is down, slow or talking nonsense. Nothing was changed there. */
export class Unavailable extends PluginError {}
/** The thing does not exist, and the credentials are known to work. */
export class NotFound extends PluginError {}
/** A request was sent and its reply lost. */
export class OutcomeUnknown extends PluginError {}
/** The other side asks for a pause. */
export class RetryAfter extends PluginError {
  constructor(seconds: number);
  seconds: number;
}
/** The operator must change this key of the configuration. */
export class BadConfiguration extends PluginError {
  constructor(field: string, message: string);
  field: string;
}

/** Returns a response with a status of 2xx. Otherwise it throws `RetryAfter` or `Unavailable`. */
export function success(response: Response): Response;
/** Compares so that the time taken does not say how much of the guess was right. */
export function secretMatches(secret: string, guess: string): boolean;
/** 256 random bits in base64url. */
export function randomToken(): string;
