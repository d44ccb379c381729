// A TCP relay on loopback that stands for a network: it delays, counts, and falls silent.

import { once } from "node:events";
import { connect, createServer } from "node:net";

const CLOSE = Symbol("close");

/** One direction of a connection. It passes on what it is given, late and in order. */
class Lane {
  #queue = [];
  #timer;
  #destination;
  #isStopped;

  constructor(destination, isStopped) {
    this.#destination = destination;
    this.#isStopped = isStopped;
  }

  add(chunk, delay) {
    this.#queue.push({ chunk, due: performance.now() + delay });
    if (!this.#timer) this.flush();
  }

  flush() {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    while (this.#queue.length > 0 && !this.#isStopped()) {
      const wait = this.#queue[0].due - performance.now();
      // Timers count whole milliseconds, so waiting out a smaller rest would make the delay too long.
      if (wait >= 1) {
        this.#timer = setTimeout(() => this.flush(), Math.round(wait));
        return;
      }
      const { chunk } = this.#queue.shift();
      if (chunk === CLOSE) this.#destination.end();
      else this.#destination.write(chunk);
    }
  }
}

class Relay {
  /** In milliseconds. It may be changed at any time. */
  roundTrip;
  /** So far. A round trip is counted when the server answers a client that has spoken since its last answer. */
  counts = { connections: 0, roundTrips: 0 };
  /** The most connections that clients have had open at once. Set it to 0 to begin anew. */
  mostOpen = 0;
  /** The server's URL, with the relay's port. */
  url;
  #serverPort;
  #links = new Set();
  #isPaused = false;
  #isAway = false;
  #trap;

  static async start(t, serverUrl, roundTrip) {
    const relay = new Relay();
    const listener = createServer({ noDelay: true, allowHalfOpen: true }, (client) => relay.#accept(client));
    await once(listener.listen(0, "127.0.0.1"), "listening");
    t.after(() => {
      listener.close();
      relay.#dropAll();
    });

    const url = new URL(serverUrl);
    relay.#serverPort = Number(url.port);
    url.port = listener.address().port;
    relay.url = url.href;
    relay.roundTrip = roundTrip;
    return relay;
  }

  /** How many silent connections their clients have not closed yet. */
  get silentOpen() {
    return this.#open().filter((link) => link.isSilent).length;
  }

  /** Holds everything back until `resume`, and loses nothing. */
  pause() {
    this.#isPaused = true;
  }

  /** The connections that are open now never pass on anything again, not even a close. New ones work. */
  silence() {
    for (const link of this.#links) link.isSilent = true;
  }

  /** As `silence`, and so is each connection that is made before `resume`. */
  goAway() {
    this.#isAway = true;
    this.silence();
  }

  /**
   * Holds back the next message of a client that matches `pattern`, and all after it on that connection, until
   * `resume`. Resolves to the port from which the server sees that connection come.
   */
  holdAt(pattern) {
    return new Promise((caught) => (this.#trap = { pattern, caught }));
  }

  /** Ends `pause`, `goAway` and `holdAt`. What is silent stays so. */
  resume() {
    this.#isPaused = false;
    this.#isAway = false;
    this.#trap = undefined;
    for (const link of this.#links) {
      link.isHeld = false;
      for (const lane of link.lanes) lane.flush();
    }
  }

  #open() {
    return [...this.#links].filter((link) => link.isOpen);
  }

  #accept(client) {
    const link = { sockets: [client], lanes: [], isOpen: true, isSilent: this.#isAway, isHeld: false };
    this.#links.add(link);
    this.counts.connections++;
    this.mostOpen = Math.max(this.mostOpen, this.#open().length);
    onEnd(client, () => (link.isOpen = false));
    if (link.isSilent) client.resume();
    else this.#join(link, client);
  }

  #join(link, client) {
    const server = connect({ port: this.#serverPort, host: "127.0.0.1", noDelay: true, allowHalfOpen: true });
    const isStopped = () => this.#isPaused || link.isHeld || link.isSilent;
    const toServer = new Lane(server, isStopped);
    const toClient = new Lane(client, isStopped);
    link.sockets.push(server);
    link.lanes.push(toServer, toClient);

    const pass = (lane, chunk) => {
      if (!link.isSilent) lane.add(chunk, this.roundTrip / 2);
    };
    let isAnswerDue = false;
    client.on("data", (chunk) => {
      if (!link.isSilent && this.#trap?.pattern.test(chunk.toString("latin1"))) {
        link.isHeld = true;
        this.#trap.caught(server.localPort);
        this.#trap = undefined;
      }
      isAnswerDue = true;
      pass(toServer, chunk);
    });
    server.on("data", (chunk) => {
      if (isAnswerDue && !link.isSilent) this.counts.roundTrips++;
      isAnswerDue = false;
      pass(toClient, chunk);
    });
    onEnd(client, () => pass(toServer, CLOSE));
    onEnd(server, () => pass(toClient, CLOSE));
    for (const socket of link.sockets) {
      socket.on("close", () => {
        if (client.destroyed && server.destroyed) this.#links.delete(link);
      });
    }
  }

  #dropAll() {
    for (const link of this.#links) {
      link.isSilent = true;
      for (const socket of link.sockets) socket.destroy();
    }
  }
}

/** A reset counts as a close. */
const onEnd = (socket, listener) => socket.on("end", listener).on("error", listener);

/** Relays to the server at `url`, which is on loopback, until the test `t` ends. */
export const relay = (t, url, { roundTrip = 0 } = {}) => Relay.start(t, url, roundTrip);
