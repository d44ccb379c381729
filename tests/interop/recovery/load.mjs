// The steady load on every node, what it tells about their health, and the audit of all that they acknowledged.

import { setTimeout as sleep } from "node:timers/promises";

import { times } from "../bench/clients.mjs";
import { expect, grant, Ledger, PASSWORD, WEB } from "../support/ledger.mjs";
import { until } from "../support/process.mjs";
import { form } from "./form.mjs";
import { impatientCaller, isUnanswered, Stream } from "./open-loop.mjs";

/** A revocation must have reached every node after this long. */
const TRUST_MILLIS = 1000;
/** How many of the newest revoked tokens are offered in turn. */
const OFFERED = 4;
/** It only keeps a cluster that never recovers from hanging the test. */
const GIVE_UP_SECONDS = 60;

export const signIn = (call, username) => grant(call, "password", { username, password: PASSWORD, scope: "login" });
export const refresh = (call, { refresh_token }) => grant(call, "refresh_token", { refresh_token });
export const check = (call, { access_token }) => call("GET", "/v1/auth/check?audience=web", { token: access_token });

/** A function that gives the items of a list in turn. */
function inTurn(list) {
  let turn = 0;
  return () => list[turn++ % list.length];
}

/** Fails unless the reply has `status`, or is no answer at all. */
function expectIfAnswered(reply, status) {
  if (!isUnanswered(reply)) expect(reply, status);
  return reply;
}

export class Load {
  /** The streams that show how well a node is, each as `{ node, kind, stream }`. */
  #watched = [];
  #background = [];
  /** Wrong answers, as opposed to missing ones. */
  #errors = [];
  /** The newest tokens of each sign-in that was acknowledged and never revoked. */
  #sessions = [];
  /** Tokens that every node has been shown, and that are yet to be revoked. */
  #cached = [];
  /** Tokens that were revoked more than a second ago. */
  #revoked = [];
  #nodes;
  #ledger;
  #isRunning = false;

  static async start(t, nodes) {
    const load = new Load();
    load.#nodes = nodes;
    t.after(() => load.stop());
    const callers = nodes.map((node) => ({
      node,
      call: impatientCaller(t, node.origin),
      nextUser: inTurn(node.usernames),
    }));

    const checked = [];
    await times(form.checkedTokens, async (number) => {
      const { node, nextUser } = callers[number % callers.length];
      checked.push(expect(await signIn(node.call, nextUser()), 200));
    });
    const nextCaller = inTurn(callers);
    const callAny = (...args) => {
      const { node, call } = nextCaller();
      return load.#isRunning ? call(...args) : node.call(...args);
    };
    load.#ledger = await Ledger.open(callAny, () => {});

    load.#isRunning = true;
    for (const caller of callers) load.#watch(caller, checked);
    const nextVictim = inTurn(callers);
    const nextRevoker = inTurn(callers.toReversed());
    const lives = [
      () => load.#ledger.live(),
      () => load.#cacheEverywhere(nextVictim(), callers),
      () => load.#revoke(nextRevoker()),
    ];
    load.#background = lives.map((task) => load.#stream(task, form.livesPerSecond));
    return load;
  }

  /** The requests to `nodes` that have ended so far. */
  counts(nodes = this.#nodes) {
    const sum = (field) => this.#streamsOf(nodes).reduce((total, { stream }) => total + stream.counts[field], 0);
    return { requests: sum("requests"), failed: sum("failed"), slow: sum("slow") };
  }

  /** Waits until each of `nodes` has served a request of each kind that was sent from now on. */
  async goesOn(nodes = this.#nodes) {
    const now = performance.now();
    await this.#until("the load to go on", () => this.#haveServedSince(nodes, now));
  }

  /**
   * Waits for a calm in which every request is served promptly. Returns how long after `since` the last request was
   * sent that was not, in milliseconds.
   */
  async recovery(since) {
    const wellSince = () => Math.max(since, ...this.#watched.map(({ stream }) => stream.lastTrouble));
    await this.#until("every node to be well", () => {
      const settledUntil = Math.min(...this.#watched.map(({ stream }) => stream.settledUntil));
      return settledUntil >= wellSince() + form.calm && this.#haveServedSince(this.#nodes, wellSince());
    });
    return wellSince() - since;
  }

  /** The last trouble of each stream that has had any since that time, as lines. */
  troubleSince(time) {
    const troubled = this.#watched.filter(({ stream }) => stream.lastTrouble >= time);
    return troubled.map(({ node, kind, stream }) => `\n${node.name}, ${kind}: ${stream.trouble}`).join("");
  }

  /** Fails if there was a wrong answer since the last call, such as a revoked token that was accepted. */
  assertNoWrongAnswer() {
    const [first] = this.#errors.splice(0);
    if (first) throw first;
  }

  async stop() {
    const streams = [...this.#background, ...this.#watched.map(({ stream }) => stream)];
    await Promise.all(streams.map((stream) => stream.stop()));
    this.#isRunning = false;
  }

  /** Stops the load, holds the nodes to all that they acknowledged, and returns how much that was. */
  async audit() {
    await this.stop();
    this.assertNoWrongAnswer();
    await sleep(TRUST_MILLIS);
    await this.#ledger.auditAll();

    const nextNode = inTurn(this.#nodes);
    await times(this.#sessions.length, async (number) => {
      // Also after an unanswered refresh: within the retry window, a spent token gets the same successor.
      expect(await refresh(nextNode().call, this.#sessions[number]), 200);
    });
    for (const tokens of this.#revoked) {
      for (const node of this.#nodes) expect(await check(node.call, tokens), 401);
    }
    return { ...this.#ledger.counts, "other sign-ins": this.#sessions.length, "revoked tokens": this.#revoked.length };
  }

  #stream(task, perSecond, slowMillis) {
    return new Stream(task, { perSecond, slowMillis, onError: (error) => this.#errors.push(error) });
  }

  #watch({ node, call, nextUser }, checked) {
    const nextChecked = inTurn(checked);
    const refreshable = [];
    let offers = 0;

    const reads = {
      check: async () => expectIfAnswered(await check(call, nextChecked()), 200),
      readiness: async () => expectIfAnswered(await call("GET", "/readyz"), 200),
      offer: async () => {
        const newest = this.#revoked.slice(-OFFERED);
        if (newest.length === 0) return;
        return expectIfAnswered(await check(call, newest[offers++ % newest.length]), 401);
      },
    };
    const writes = {
      "sign-in": async () => {
        const reply = expectIfAnswered(await signIn(call, nextUser()), 200);
        if (isUnanswered(reply)) return reply;
        this.#sessions.push(reply.body);
        refreshable.push(reply.body);
        return reply;
      },
      refresh: async () => {
        const tokens = refreshable.shift();
        if (!tokens) return;
        const reply = expectIfAnswered(await refresh(call, tokens), 200);
        // An unanswered refresh may still run. If its chain had moved on by then, it would count as a theft.
        if (!isUnanswered(reply)) refreshable.push(Object.assign(tokens, reply.body));
        return reply;
      },
    };
    for (const [kind, task] of Object.entries({ ...reads, ...writes })) {
      const slowMillis = kind in writes ? form.slow.write : form.slow.read;
      this.#watched.push({ node, kind, stream: this.#stream(task, form.rates[kind], slowMillis) });
    }
  }

  async #cacheEverywhere({ call, nextUser }, callers) {
    const reply = expectIfAnswered(await signIn(call, nextUser()), 200);
    if (isUnanswered(reply)) return;
    await Promise.all(callers.map(async (caller) => expectIfAnswered(await check(caller.call, reply.body), 200)));
    this.#cached.push(reply.body);
  }

  /** It takes the oldest, which during a fault is one that was cached before it. */
  async #revoke({ call }) {
    const tokens = this.#cached.shift();
    if (!tokens) return;
    const reply = await call("POST", "/oauth/revoke", { form: { ...WEB, token: tokens.refresh_token } });
    if (isUnanswered(expectIfAnswered(reply, 200))) return;
    await sleep(TRUST_MILLIS);
    this.#revoked.push(tokens);
  }

  #streamsOf(nodes) {
    return this.#watched.filter(({ node }) => nodes.includes(node));
  }

  #haveServedSince(nodes, time) {
    return this.#streamsOf(nodes).every(({ stream }) => stream.lastServed > time);
  }

  async #until(what, holds) {
    const began = performance.now();
    const probe = () => {
      this.assertNoWrongAnswer();
      return holds();
    };
    try {
      await until(what, probe, GIVE_UP_SECONDS);
    } catch (error) {
      throw new Error(error.message + this.troubleSince(began), { cause: error });
    }
  }
}
