// The types of scheduled jobs.

import { falseByDefault, json, list, maybeString, record, string, struct, u32 } from "./codec.js";
import { dictionary, integer, withDefault } from "./codec.js";
import { withSnakeCaseKeys } from "./signin.js";

const pairs = dictionary(integer(0, Number.MAX_SAFE_INTEGER));
const counts = { lower: (value, path) => Object.fromEntries(pairs.lower(value, path)), lift: (value) => value };

const report = struct({
  summary: withDefault(string, ""),
  dryRun: falseByDefault,
  inProgress: falseByDefault,
  offersDryRun: falseByDefault,
  held: maybeString,
  counts,
  lines: list(struct({ text: string, user: maybeString, problem: falseByDefault })),
});

export const request = record({}, { order: json });

const outcome = record({ nextRunInSeconds: u32 }, { report: withSnakeCaseKeys(report) });

/** A number stands for a pause with nothing to report. */
export const end = {
  lower(value, path) {
    const isOutcome = typeof value === "object" && value !== null;
    return outcome.lower(isOutcome ? value : { nextRunInSeconds: u32.lower(value, path) }, path);
  },
  lift(value) {
    const lifted = outcome.lift(value);
    return lifted.report ? lifted : lifted.nextRunInSeconds;
  },
};
