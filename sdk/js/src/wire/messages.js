// The types of listeners, senders and routes.

import { dictionary, emptyByDefault, flag, json, maybeString, record, string, u16, withDefault } from "./codec.js";

export const event = record({ id: string, kind: string, timestamp: string, data: json });

export const outgoing = record({
  id: string,
  channel: string,
  to: string,
  fromAddress: maybeString,
  fromName: maybeString,
  subject: maybeString,
  text: string,
  html: maybeString,
});

const content = { headers: dictionary(string), body: emptyByDefault };

export const routeRequest = record(
  { method: string, path: string, query: string, ...content },
  { address: json, internal: flag },
);

export const routeResponse = record({ status: withDefault(u16, 200), ...content });
