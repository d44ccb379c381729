// Requests that come at a fixed rate whether or not the earlier ones were answered, from callers who do not wait long.

import { Agent, request as httpRequest } from "node:http";

const PATIENCE_MILLIS = 5000;
/** Shorter than the server's limit, so that no request meets a connection that is being closed. */
const IDLE_MILLIS = 10_000;

/** As `caller` in nodes.mjs, but it leaves after five seconds, and costs a fraction of what `fetch` does. */
export function impatientCaller(t, origin) {
  const agent = new Agent({ keepAlive: true, timeout: IDLE_MILLIS });
  t.after(() => agent.destroy());
  return (method, path, { json, form, token } = {}) =>
    new Promise((resolve) => {
      const headers = {
        ...(json && { "content-type": "application/json" }),
        ...(form && { "content-type": "application/x-www-form-urlencoded" }),
        ...(token && { authorization: `Bearer ${token}` }),
      };
      const request = httpRequest(origin + path, { method, headers, agent });
      const timer = setTimeout(() => request.destroy(new Error("the caller left")), PATIENCE_MILLIS);
      function finish(status, body) {
        clearTimeout(timer);
        resolve({ request: `${method} ${path}`, status, body });
      }
      const fail = (error) => finish(0, error.message);

      request.on("error", fail).on("response", (response) => {
        const isJson = response.headers["content-type"]?.includes("json");
        let text = "";
        response.setEncoding("utf8").on("data", (chunk) => (text += chunk));
        response.on("error", fail).on("end", () => finish(response.statusCode, isJson ? JSON.parse(text) : text));
      });
      request.end(form ? `${new URLSearchParams(form)}` : JSON.stringify(json));
    });
}

export const isUnanswered = (reply) => reply.status === 0 || reply.status === 503;

/** Begins a task at a fixed rate. The task gives a reply, or nothing if it had nothing to send. */
export class Stream {
  /** When the last request was sent that was served promptly, and the last that was not. */
  lastServed = -Infinity;
  lastTrouble = -Infinity;
  /** What was wrong with the latter. */
  trouble;
  counts = { requests: 0, failed: 0, slow: 0 };
  #pending = new Map();
  #timer;

  /** `onError` gets what the task throws. */
  constructor(task, { perSecond, slowMillis = Infinity, onError }) {
    const interval = 1000 / perSecond;
    // So that streams of the same rate do not all fire at once.
    let due = performance.now() + Math.random() * interval;
    const tick = () => {
      for (; due <= performance.now(); due += interval) {
        const sentAt = performance.now();
        const run = this.#run(task, sentAt, slowMillis).catch(onError);
        this.#pending.set(run, sentAt);
        run.then(() => this.#pending.delete(run));
      }
    };
    this.#timer = setInterval(tick, Math.min(interval, 20));
  }

  /** Every request that was sent before this time has ended. */
  get settledUntil() {
    return this.#pending.values().next().value ?? performance.now();
  }

  async stop() {
    clearInterval(this.#timer);
    await Promise.all(this.#pending.keys());
  }

  async #run(task, sentAt, slowMillis) {
    const reply = await task();
    if (!reply) return;
    this.counts.requests++;
    const millis = performance.now() - sentAt;
    if (!isUnanswered(reply) && millis <= slowMillis) {
      this.lastServed = Math.max(this.lastServed, sentAt);
      return;
    }

    this.counts[isUnanswered(reply) ? "failed" : "slow"]++;
    if (sentAt < this.lastTrouble) return;
    this.lastTrouble = sentAt;
    this.trouble = `${reply.request} gave ${reply.status} after ${Math.round(millis)} ms`;
    if (isUnanswered(reply)) this.trouble += `: ${JSON.stringify(reply.body)}`;
  }
}
