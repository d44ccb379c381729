import { allow, definePlugin, deny } from "mortise-sdk";
import * as z from "zod";

export default definePlugin({
  name: "my-plugin",
  version: "0.1.0",
  config: z.object({
    banned: z.array(z.string()).default([]).describe("Usernames that may not register, sign in or get a token."),
  }),

  run(config, event) {
    const username = event.profile?.username?.toLowerCase();
    if (username && config.banned.includes(username)) return deny("You may not sign in here.");
    return allow();
  },
});
