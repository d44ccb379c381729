// The contract's functions are synchronous, and the engine does not run its own queue of promise jobs during one. So
// the build turns `async` into generators, and promises use the queue here.

// First, since the polyfill reads `setTimeout` while it loads.
import { runNextTimer } from "./timers.js";

import PromisePolyfill from "promise-polyfill";

const jobs = [];

PromisePolyfill._immediateFn = (job) => jobs.push(job);
PromisePolyfill._unhandledRejectionFn = (error) => console.warn("a promise was rejected and not awaited:", error);
PromisePolyfill.withResolvers = () => {
  const resolvers = {};
  resolvers.promise = new PromisePolyfill((resolve, reject) => Object.assign(resolvers, { resolve, reject }));
  return resolvers;
};
PromisePolyfill.try = (work, ...values) => new PromisePolyfill((resolve) => resolve(work(...values)));
// The polyfill's combinators take only arrays.
for (const name of ["all", "allSettled", "any", "race"]) {
  const combine = PromisePolyfill[name];
  PromisePolyfill[name] = (promises) => combine.call(PromisePolyfill, [...promises]);
}

export const globals = { Promise: PromisePolyfill, queueMicrotask: (job) => void jobs.push(job) };

export function runJobs() {
  while (jobs.length > 0) {
    for (const job of jobs.splice(0)) job();
  }
}

/** Runs jobs and timers until the promise is settled. Timers that are left then never fire. */
export function waitFor(promise) {
  let outcome;
  promise.then(
    (value) => (outcome = { value }),
    (error) => (outcome = { error, failed: true }),
  );
  for (runJobs(); !outcome; runJobs()) runNextTimer();
  if (outcome.failed) throw outcome.error;
  return outcome.value;
}
