// The two forms of the recovery test. Rates are a second and for each node, and times are in milliseconds.

const SHORT = {
  rates: { check: 10, readiness: 2, "sign-in": 0.7, refresh: 0.7, offer: 2 },
  /** For the whole cluster: people of the ledger, and tokens that are revoked while every node has them cached. */
  livesPerSecond: 0.3,
  usersPerNode: 8,
  checkedTokens: 3,
  clients: 20,
  freeze: 1500,
  outage: 0,
  /** For how long every request must be served before the cluster counts as well. */
  calm: 1000,
  /** A reply that takes longer is a sign of trouble. */
  slow: { read: Infinity, write: Infinity },
};

const FULL = {
  rates: { check: 200, readiness: 5, "sign-in": 2, refresh: 2, offer: 5 },
  livesPerSecond: 1,
  usersPerNode: 200,
  checkedTokens: 60,
  clients: 2000,
  freeze: 20_000,
  outage: 15_000,
  calm: 10_000,
  slow: { read: 1000, write: 2000 },
};

const name = process.env.RECOVERY ?? "short";
if (name !== "short" && name !== "full") throw new Error("RECOVERY must be short or full");

/** Only the full form asserts times, so it needs the release binary and a machine with nothing else to do. */
export const isFull = name === "full";
export const form = isFull ? FULL : SHORT;
