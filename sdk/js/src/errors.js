// The errors that tell the server what to do next.

export class PluginError extends Error {
  constructor(message) {
    super(message);
    this.name = new.target.name;
  }
}

export class Refused extends PluginError {}
export class CredentialsDead extends PluginError {}
export class Unavailable extends PluginError {}
export class NotFound extends PluginError {}
export class OutcomeUnknown extends PluginError {}

export class RetryAfter extends PluginError {
  /** @param {number} seconds */
  constructor(seconds) {
    super(`try again in ${seconds} seconds`);
    this.seconds = seconds;
  }
}

export class BadConfiguration extends PluginError {
  /**
   * @param {string} field
   * @param {string} message
   */
  constructor(field, message) {
    super(message);
    this.field = field;
  }
}

const WITH_MESSAGE = {
  refused: Refused,
  "credentials-dead": CredentialsDead,
  unavailable: Unavailable,
  "not-found": NotFound,
  "outcome-unknown": OutcomeUnknown,
};
const MAX_U32 = 2 ** 32 - 1;

/** @param {PluginError} error */
export function lowerError(error) {
  if (error instanceof RetryAfter) {
    return { tag: "retry-after", val: Math.min(Math.max(Math.ceil(error.seconds) || 0, 0), MAX_U32) };
  }
  const message = error.message.toWellFormed();
  if (error instanceof BadConfiguration) {
    return { tag: "bad-configuration", val: { field: String(error.field), message } };
  }
  const tag = Object.keys(WITH_MESSAGE).find((name) => error instanceof WITH_MESSAGE[name]);
  return { tag: tag ?? "unavailable", val: message };
}

/** The typed form of what a function of the contract has thrown. Anything else stays as it is. */
export function liftError(thrown) {
  const { tag, val } = thrown?.payload ?? thrown ?? {};
  if (tag === "retry-after") return new RetryAfter(val);
  if (tag === "bad-configuration") return new BadConfiguration(val.field, val.message);
  return Object.hasOwn(WITH_MESSAGE, tag) ? new WITH_MESSAGE[tag](val) : thrown;
}
