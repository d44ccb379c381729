import { authenticated, definePlugin, field, secret, secretMatches, wrongCredentials } from "mortise-sdk";
import * as z from "zod";

export default definePlugin({
  name: "my-plugin",
  version: "0.1.0",
  config: z.object({
    phrase: z.string().optional().meta(secret).describe("The phrase that lets a guest in. Without it, nobody gets in."),
  }),

  step(config, step) {
    const { username, password } = step.fields;
    if (!username || !password) {
      return step.ask({ fields: [field.username("username", "Name"), field.secret("password", "Phrase")] });
    }
    if (!config.phrase || !secretMatches(config.phrase, password)) {
      return wrongCredentials("That is not the phrase.", username);
    }
    return authenticated(username, { profile: { displayName: username } });
  },
});
