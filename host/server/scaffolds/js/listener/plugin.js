// Writes each event to the server's log. To tell another service, add `needs: ["http"]` and use `fetch`.

import { definePlugin } from "mortise-sdk";

export default definePlugin({
  name: "my-plugin",
  version: "0.1.0",

  // After an error the same event comes again, and later ones wait.
  handle(_config, event) {
    console.log(`heard of ${event.kind} about ${event.data.user_id ?? "nobody"}`);
  },
});
