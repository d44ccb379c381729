// `fetch`, over the capability `http`. Bodies are held in memory, so there are no streams.

import { toBytes, toText } from "./bytes.js";
import { RetryAfter, Unavailable } from "./errors.js";
import { callHost } from "./host.js";

const DEFAULT_RETRY_AFTER_SECONDS = 60;

/** The query may hold a secret. */
const loggable = (url) => url.split("?")[0];

export class Headers {
  #values = new Map();

  constructor(init = {}) {
    for (const [name, value] of Symbol.iterator in init ? init : Object.entries(init)) this.append(name, value);
  }

  append(name, value) {
    this.set(name, this.has(name) ? `${this.get(name)}, ${value}` : value);
  }

  set(name, value) {
    this.#values.set(name.toLowerCase(), String(value).trim());
  }

  get(name) {
    return this.#values.get(name.toLowerCase()) ?? null;
  }

  has(name) {
    return this.#values.has(name.toLowerCase());
  }

  delete(name) {
    this.#values.delete(name.toLowerCase());
  }

  forEach(visit) {
    for (const [name, value] of this) visit(value, name, this);
  }

  keys() {
    return this.#values.keys();
  }

  values() {
    return this.#values.values();
  }

  entries() {
    return this.#values.entries();
  }

  [Symbol.iterator]() {
    return this.entries();
  }
}

const BYTES = Symbol("bytes");

/** What a request and a response have in common. */
class Message {
  constructor(body, headers) {
    this.headers = new Headers(headers);
    let mediaType;
    if (body instanceof URLSearchParams) {
      mediaType = "application/x-www-form-urlencoded;charset=UTF-8";
      this[BYTES] = toBytes(body.toString());
    } else if (typeof body === "string") {
      mediaType = "text/plain;charset=UTF-8";
      this[BYTES] = toBytes(body);
    } else if (body === undefined || body === null || ArrayBuffer.isView(body) || body instanceof ArrayBuffer) {
      this[BYTES] = toBytes(body ?? "");
    } else {
      throw new TypeError("a body must be a string, bytes or URLSearchParams; use JSON.stringify for an object");
    }
    if (mediaType && !this.headers.has("content-type")) this.headers.set("content-type", mediaType);
  }

  get body() {
    throw new TypeError("a plugin has no streams; read the body with text(), json() or bytes()");
  }

  async bytes() {
    return this[BYTES].slice();
  }

  async arrayBuffer() {
    return this[BYTES].slice().buffer;
  }

  async text() {
    return toText(this[BYTES]);
  }

  /** The error never quotes the body, which may hold a token. */
  async json() {
    try {
      return JSON.parse(toText(this[BYTES]));
    } catch {
      throw new SyntaxError(`the body of ${loggable(this.url) || "a response"} is not JSON`);
    }
  }
}

export class Request extends Message {
  constructor(input, init = {}) {
    const original = input instanceof Request ? input : undefined;
    super(init.body ?? original?.[BYTES], init.headers ?? original?.headers);
    this.url = original?.url ?? String(input);
    this.method = (init.method ?? original?.method ?? "GET").toUpperCase();
    this.redirect = init.redirect ?? original?.redirect ?? "follow";
    this.signal = init.signal ?? original?.signal;
  }

  clone() {
    return new Request(this);
  }
}

export class Response extends Message {
  constructor(body, { status = 200, statusText = "", headers } = {}) {
    super(body, headers);
    this.status = status;
    this.statusText = statusText;
    this.ok = status >= 200 && status < 300;
    this.url = "";
  }

  static json(value, init = {}) {
    const response = new Response(toBytes(JSON.stringify(value)), init);
    if (!response.headers.has("content-type")) response.headers.set("content-type", "application/json");
    return response;
  }

  clone() {
    return Object.assign(new Response(this[BYTES], this), { url: this.url });
  }
}

export async function fetch(input, init) {
  const request = new Request(input, init);
  const { method, url, headers, redirect, signal } = request;
  signal?.throwIfAborted();
  if (redirect !== "follow" && ["GET", "HEAD"].includes(method)) {
    throw new TypeError(`fetch cannot do \`redirect: "${redirect}"\`: the server follows the redirects of ${method}`);
  }
  const sent = { method, url: url.toWellFormed(), headers: [...headers], body: request[BYTES], extensions: [] };
  const reply = callHost("http", (host) => host.send(sent));
  return Object.assign(new Response(reply.body, reply), { url: reply.url });
}

/**
 * `Retry-After` is a number of seconds or a date (RFC 9110, section 10.2.3).
 * @param {string} value
 */
function secondsToWait(value) {
  if (/^\d+$/.test(value)) return Number(value);
  const until = value.endsWith(" GMT") ? Date.parse(value) : NaN;
  if (Number.isNaN(until)) return undefined;
  return Math.max(Math.ceil((until - Date.now()) / 1000), 1);
}

/** @param {Response} response */
export function success(response) {
  if (response.ok) return response;
  const seconds = secondsToWait(response.headers.get("retry-after") ?? "");
  if (seconds !== undefined) throw new RetryAfter(seconds);
  if (response.status === 429) throw new RetryAfter(DEFAULT_RETRY_AFTER_SECONDS);
  throw new Unavailable(`${loggable(response.url)} answered with status ${response.status}`);
}
