// What a tracker's lists are made from: copies of its issues or comments, which may be behind.

const MEMOS = 16;

export class SearchIndex {
  #copies = new Map();
  #pending = [];
  #memos = new Map();
  #tracker;

  /** A change shows after the tracker's `lag`, in milliseconds. */
  constructor(tracker) {
    this.#tracker = tracker;
  }

  /** The copy is shallow, so a change must replace an issue's lists, not edit them. */
  put(issue, lag = this.#tracker.lag) {
    this.#enqueue(issue.id, { ...issue }, lag);
  }

  remove(issue, lag = this.#tracker.lag) {
    this.#enqueue(issue.id, undefined, lag);
  }

  /** An issue that lists have shown goes missing from them for a while. */
  hide(issue, milliseconds) {
    this.remove(issue, 0);
    this.put(issue, milliseconds);
  }

  /** The issues that pass a filter, in order. Both come with a name, under which the work is kept until a change. */
  list([filterName, filter], [orderName, compare]) {
    const now = this.#tracker.now();
    const due = this.#pending.filter(({ at }) => at <= now);
    this.#pending = this.#pending.filter(({ at }) => at > now);
    for (const { id, copy } of due) this.#apply(id, copy);
    const sorted = this.#memo(orderName, () => [...this.#copies.values()].sort(compare));
    return this.#memo(`${orderName} ${filterName}`, () => sorted.filter(filter));
  }

  #enqueue(id, copy, lag) {
    const at = this.#tracker.now() + lag;
    // An older change must not land on top of this one.
    this.#pending = this.#pending.filter((change) => change.id !== id || change.at < at);
    if (lag > 0) this.#pending.push({ id, copy, at });
    else this.#apply(id, copy);
  }

  #apply(id, copy) {
    if (copy) this.#copies.set(id, copy);
    else this.#copies.delete(id);
    if (this.#memos.size > 0) this.#memos.clear();
  }

  #memo(name, make) {
    const value = this.#memos.get(name) ?? make();
    this.#memos.delete(name);
    this.#memos.set(name, value);
    if (this.#memos.size > MEMOS) this.#memos.delete(this.#memos.keys().next().value);
    return value;
  }
}

/** An opaque cursor that names an issue's place in any order. */
export function cursorOf({ id, number, created, updated }, more) {
  return Buffer.from(JSON.stringify({ id, number, created, updated, ...more })).toString("base64url");
}

/** Undefined if it is no cursor. */
export function readCursor(cursor) {
  try {
    return JSON.parse(Buffer.from(cursor, "base64url"));
  } catch {
    return undefined;
  }
}

/** Where a sorted list goes on after `place`. */
export function indexAfter(sorted, place, compare) {
  let [low, high] = [0, sorted.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (compare(sorted[middle], place) <= 0) low = middle + 1;
    else high = middle;
  }
  return low;
}
