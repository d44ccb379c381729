// Each route tries something in the real engine, which the test kit cannot.

import { PluginError, allow, definePlugin, ownKey, storage, tcp, throttle, users } from "mortise-sdk";
import { authenticated, mail, OAuthClient, REDIRECT_STRATEGY } from "mortise-sdk";
import semver from "semver";
import * as z from "zod";

async function* numbers() {
  yield 1;
  yield await Promise.resolve(2);
}

async function caught(work: () => unknown) {
  try {
    await work();
  } catch (error) {
    return { typed: error instanceof PluginError, text: String(error) };
  }
}

const TRIALS: Record<string, (url: string) => unknown> = {
  library: () => semver.satisfies("1.4.0", "^1.2"),
  random: () => [Math.random(), crypto.randomUUID()],
  text: () => new TextDecoder().decode(new TextEncoder().encode("Zoë 🌿")),
  url: () => new URL("../b?x=ä y", "https://Example.org/a/").href,
  async promises() {
    const seen = [];
    for await (const number of numbers()) seen.push(number);
    const start = Date.now();
    const later = new Promise((done) => setTimeout(done, 30, 3));
    return [...seen, ...(await Promise.all(new Set([later, 4]))), Date.now() - start >= 29];
  },
  storage() {
    storage.set("key", { a: 1 }, 60);
    return [storage.take("key"), storage.get("key") ?? null, storage.increment("key", -2, 60)];
  },
  ownKey: () => ({ token: ownKey.signJwt("RS256", { sub: "ada" }), jwk: ownKey.publicKey().jwk }),
  tcp(url) {
    const connection = tcp.connect("127.0.0.1", Number(new URL(url).port));
    connection.write("GET /hello HTTP/1.0\r\n\r\n");
    return new TextDecoder().decode(connection.read(12));
  },
  throttled: () => caught(() => [1, 2].forEach(() => throttle.hit("key", 1, 60))),
  failedFetch: (url) => caught(() => fetch(`${url}/hang-up`)),
  notGranted: () => caught(() => users.list()),
  notAskedFor: () => caught(() => mail.send({ to: "ada@example.org", subject: "", text: "" })),
  subtle: () => caught(() => crypto.subtle.digest("SHA-256", new Uint8Array())),
  log: () => console.warn("%d guests", 2, { at: "the door" }),
  stuck: () => new Promise(() => {}),
  async exception() {
    await Promise.resolve();
    return new semver.SemVer("no version");
  },
};

export default definePlugin({
  name: "engine",
  version: "1.0.0",
  can: REDIRECT_STRATEGY,
  needs: ["http", "tcp", "storage", "throttle", "own-key", "users"],
  config: z.object({ url: z.url() }),

  step({ url }, step) {
    const client = new OAuthClient({ clientId: "app", authorizeUrl: `${url}/authorize`, tokenUrl: `${url}/token` });
    return client.signIn(step, ({ tokens }) => authenticated("1", { profile: { username: tokens.accessToken } }));
  },
  run: () => allow(),
  screenPassword: () => allow(),
  revalidate: () => ({}),
  testConnection: () => [{ name: "Engine", outcome: "passed", detail: "It runs." }],
  findPerson: () => undefined,
  listDirectory: () => ({ complete: false }),
  runJob() {
    console.log("the job has run");
    return 3600;
  },
  async serve({ url }, { path }) {
    const body = JSON.stringify((await TRIALS[path.slice(1)]?.(url)) ?? null);
    return { headers: { "content-type": "application/json" }, body };
  },
});
