// The same plugin as tests/guests/parity.

import { allow, authenticated, definePlugin, deny, field, notAllowed, wrongCredentials } from "mortise-sdk";
import { secret, secretMatches, storage, success } from "mortise-sdk";
import * as z from "zod";

export default definePlugin({
  name: "parity",
  version: "1.0.0",
  needs: ["http", "storage"],
  config: z.object({
    phrase: z.string().meta(secret).describe("The phrase that lets a guest in."),
    url: z.url().describe("The service that knows the guests."),
  }),

  async step(config, step) {
    const { username, password } = step.fields;
    if (!username || !password) {
      return step.ask({ fields: [field.username("username", "Name"), field.secret("password", "Phrase")] });
    }
    console.log("checking", username);
    if (username === "crash") throw new Error("asked to crash");
    if (!secretMatches(config.phrase, password)) return wrongCredentials("That is not the phrase.", username);

    const visit = String(storage.increment(username, 1, 60));
    const response = await fetch(`${config.url}/guests?${new URLSearchParams({ name: username, visit })}`);
    if (response.status === 404) return notAllowed("You are not on the list.");
    const guest = z.object({ name: z.string() }).parse(await success(response).json());
    return authenticated(username, { profile: { username, displayName: guest.name } });
  },

  run(_config, event) {
    if (event.profile?.username === "mallory") return deny("You may not sign in here.");
    return event.point === "before-token" ? allow({ claims: { parity: { same: true } } }) : allow();
  },

  async handle(config, { kind }) {
    const headers = { "content-type": "application/json" };
    success(await fetch(`${config.url}/events`, { method: "POST", headers, body: JSON.stringify({ kind }) }));
  },
});
