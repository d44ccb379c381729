// What makes a step and a request easy to read.

import { toText } from "./bytes.js";
import { Refused } from "./errors.js";
import { challenge } from "./replies.js";

const YES_VALUES = ["true", "on", "yes", "1"];

export function toStep({ input, ...request }) {
  // Without a prototype, a field named `constructor` is absent like any other.
  const fields = Object.create(null);
  for (const [name, value] of Object.entries(input.form?.fields ?? {})) {
    if (value !== "") fields[name] = value;
  }

  function ask(form, state) {
    if (!input.form) return challenge(form, state);
    const missing = (form.fields ?? []).filter(({ name, required = true }) => required && !(name in fields));
    const errors = missing.map(({ name }) => ({ field: name, message: "This is required." }));
    return challenge({ ...form, errors: [...(form.errors ?? []), ...errors] }, state);
  }

  return {
    ...request,
    requiredMaxAge: request.selectAccount ? request.requiredMaxAge : request.maxAge,
    isStart: input.start === true,
    fields,
    action: input.form?.action,
    callback: input.callback && toCallback(input.callback),
    isChecked: (name) => YES_VALUES.includes(fields[name]?.trim().toLowerCase()),
    ask,
  };
}

export function toHookEvent(event) {
  const awaitedKey = event.answers?.["mortise.wait"];
  return awaitedKey === undefined ? event : { ...event, awaitedKey };
}

function toCallback(callback) {
  return { ...callback, params: new URLSearchParams(`${callback.query}&${toText(callback.body)}`) };
}

/** Adds ways to read the body of a request to a route or a webhook. */
export function withBodyReaders(request) {
  const text = () => toText(request.body);
  function json() {
    try {
      return JSON.parse(text());
    } catch {
      throw new Refused("the body is not JSON");
    }
  }
  return { ...request, text, json, form: () => new URLSearchParams(text()) };
}
