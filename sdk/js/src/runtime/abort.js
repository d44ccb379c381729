// Enough of `AbortController` for libraries that put a time limit on `fetch`. A request under way is never aborted;
// the server's own limit ends it.

const ABORT = Symbol("abort");

export class AbortSignal {
  aborted = false;
  reason = undefined;
  #listeners = new Set();

  static timeout(millis) {
    const signal = new AbortSignal();
    setTimeout(() => signal[ABORT](new DOMException("The time is up.", "TimeoutError")), millis);
    return signal;
  }

  static any(signals) {
    const combined = new AbortSignal();
    for (const signal of signals) {
      if (signal.aborted) combined[ABORT](signal.reason);
      signal.addEventListener("abort", () => combined[ABORT](signal.reason));
    }
    return combined;
  }

  addEventListener(_type, listener) {
    this.#listeners.add(listener);
  }

  removeEventListener(_type, listener) {
    this.#listeners.delete(listener);
  }

  throwIfAborted() {
    if (this.aborted) throw this.reason;
  }

  [ABORT](reason) {
    if (this.aborted) return;
    this.aborted = true;
    this.reason = reason;
    for (const listener of [this.onabort, ...this.#listeners]) listener?.({ type: "abort", target: this });
  }
}

export class AbortController {
  signal = new AbortSignal();

  abort(reason = new DOMException("It was aborted.", "AbortError")) {
    this.signal[ABORT](reason);
  }
}
