// Posts each message to a service as JSON.

import { definePlugin, success } from "mortise-sdk";
import * as z from "zod";

export default definePlugin({
  name: "my-plugin",
  version: "0.1.0",
  needs: ["http"],
  config: z.object({
    url: z.url().optional().describe("Where each message is posted. Without it, a message is only noted in the log."),
  }),

  // After `Refused` the server gives the message up. After `Unavailable` it tries again.
  async send(config, { id, channel, to, subject, text }) {
    if (!config.url) {
      console.warn(`with no url, this ${channel} goes nowhere`);
      return;
    }
    const headers = { "content-type": "application/json", "idempotency-key": id };
    success(await fetch(config.url, { method: "POST", headers, body: JSON.stringify({ to, subject, text }) }));
  },
});
