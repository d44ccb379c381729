// Timers. They are global before anything else loads, because libraries look for them while they do.

import { system } from "./system.js";

const timers = new Map();
let lastId = 0;

function addTimer(callback, millis, values, repeats) {
  const delay = Math.max(Number(millis) || 0, 0);
  timers.set(++lastId, { due: system.now() + delay, delay, repeats, run: () => callback(...values) });
  return lastId;
}

Object.assign(globalThis, {
  setTimeout: (callback, millis, ...values) => addTimer(callback, millis, values, false),
  setInterval: (callback, millis, ...values) => addTimer(callback, millis, values, true),
  clearTimeout: (id) => void timers.delete(id),
  clearInterval: (id) => void timers.delete(id),
});

/** Sleeps until the next timer is due, and runs it. */
export function runNextTimer() {
  if (timers.size === 0) throw new Error("the plugin awaits a promise that nothing will ever settle");
  const [id, timer] = [...timers].reduce((first, other) => (other[1].due < first[1].due ? other : first));
  system.sleep(timer.due - system.now());
  if (timer.repeats) timer.due = system.now() + timer.delay;
  else timers.delete(id);
  timer.run();
}
