// What is outside a plugin under test: scripted by the test, and lent as the contract's capabilities.

import { toBytes, toText } from "../bytes.js";
import { RetryAfter, Unavailable } from "../errors.js";
import { Accounts } from "./accounts.js";
import { Directory } from "./directory.js";
import { Keys } from "./keys.js";

const DEFAULT_PORTS = { "http:": "80", "https:": "443" };

/** The hosts of the URLs in a configuration, each with its port. */
function hostsIn(value) {
  if (typeof value === "object" && value !== null) return Object.values(value).flatMap(hostsIn);
  if (typeof value !== "string" || !value.includes("://") || !URL.canParse(value)) return [];
  const { hostname, port, protocol } = new URL(value);
  return [[hostname, port || DEFAULT_PORTS[protocol]].filter(Boolean).join(":")];
}

export class World {
  requests = [];
  mails = [];
  textMessages = [];
  logLines = [];
  endedSessions = [];
  listed = [];
  accounts = new Accounts();
  directory = new Directory();

  #hosts;
  #replies = [];
  #peers = new Map();
  #entries = new Map();
  #keys = new Keys();
  #seconds = 0;

  constructor(hosts, config) {
    this.#hosts = [...hosts, ...hostsIn(config)];
  }

  allowHost(host) {
    this.#hosts.push(host);
  }

  on(method, url, reply) {
    this.#replies.unshift({ method, url, reply });
  }

  listen(address, peer) {
    this.#peers.set(address, peer);
  }

  advance(seconds) {
    this.#seconds += seconds;
  }

  signJwt(claims) {
    return this.#keys.issue(claims);
  }

  capabilities() {
    const withoutExtensions = (message) =>
      Object.fromEntries(Object.entries(message).filter(([key]) => key !== "extensions"));
    return {
      http: { send: (request) => this.#answer(request) },
      tcp: { Connection: { open: (host, port) => this.#connect(host, port) } },
      mail: { send: (message) => void this.mails.push(withoutExtensions(message)) },
      sms: { send: (message) => void this.textMessages.push(withoutExtensions(message)) },
      log: { write: (level, message) => void this.logLines.push({ level, message }) },
      storage: this.#storage(),
      throttle: { hit: (...values) => this.#hit(...values) },
      users: {
        perform: (operation, values) => JSON.stringify(this.directory.perform(operation, JSON.parse(values)) ?? null),
      },
      sink: { deliver: (people) => void this.listed.push(...people) },
      routes: {
        url: () => "https://id.example.org/routes",
        endSessions: (subject) => void this.endedSessions.push(subject),
      },
      ...this.accounts.capabilities(),
      ...this.#keys.capabilities(),
    };
  }

  #requireReachable(host, port) {
    const matches = (pattern) =>
      [host, `${host}:${port}`].some((name) =>
        pattern.startsWith("*.") ? name.endsWith(pattern.slice(1)) : name === pattern,
      );
    if (!this.#hosts.some(matches)) throw new Error(`this plugin may not reach ${host}:${port}; add it to \`reaches\``);
  }

  #answer({ method, url, headers, body }) {
    const { hostname, port, protocol } = new URL(url);
    this.#requireReachable(hostname, port || DEFAULT_PORTS[protocol]);
    const request = { method, url, headers: Object.fromEntries(headers), body: toText(body) };
    this.requests.push(request);

    const found = this.#replies.find((one) => one.method === method && [url, url.split("?")[0]].includes(one.url));
    if (!found) throw new Unavailable(`the test has scripted no reply to ${method} ${url}`);
    const reply = typeof found.reply === "function" ? found.reply(request) : found.reply;
    const content = toBytes(reply.json === undefined ? (reply.body ?? "") : JSON.stringify(reply.json));
    return { status: reply.status ?? 200, headers: Object.entries(reply.headers ?? {}), body: content, url };
  }

  #connect(host, port) {
    this.#requireReachable(host, port);
    const peer = this.#peers.get(`${host}:${port}`);
    if (!peer) throw new Unavailable(`nothing listens at ${host}:${port} in this test`);
    const unread = [];
    return {
      startTls() {},
      write: (data) => void unread.push(...toBytes(peer(data) ?? "")),
      read: (limit) => Uint8Array.from(unread.splice(0, limit)),
    };
  }

  #live(key) {
    const entry = this.#entries.get(key);
    return entry?.expiry > this.#seconds ? entry : undefined;
  }

  #count(key, by, ttlSeconds) {
    const entry = this.#live(key) ?? { value: 0, expiry: this.#seconds + ttlSeconds };
    entry.value += by;
    this.#entries.set(key, entry);
    return entry;
  }

  #hit(key, limit, windowSeconds) {
    const { value, expiry } = this.#count(`throttle ${key}`, 1, windowSeconds);
    if (value > limit) throw new RetryAfter(expiry - this.#seconds);
  }

  #storage() {
    const get = (key) => this.#live(`value ${key}`)?.value;
    return {
      get,
      set: (key, value, ttlSeconds) =>
        void this.#entries.set(`value ${key}`, { value, expiry: this.#seconds + ttlSeconds }),
      take: (key) => {
        const value = get(key);
        this.#entries.delete(`value ${key}`);
        return value;
      },
      increment: (key, by, ttlSeconds) => BigInt(this.#count(`counter ${key}`, by, ttlSeconds).value),
    };
  }
}
