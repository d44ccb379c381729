// TLS to the mail server and to Redis, whose certificates are checked against the system's roots.

import assert from "node:assert/strict";
import { join } from "node:path";
import { test } from "node:test";

import { serverCertificate } from "./support/certificates.mjs";
import { mailpit } from "./support/mailpit.mjs";
import { serve } from "./support/mortise.mjs";
import { freePort, scratch, start, until } from "./support/process.mjs";

const [own, other] = [scratch(), scratch()];
[own, other].forEach(serverCertificate);
const [certificate, key] = [join(own, "server.pem"), join(own, "server.key")];
const trusting = (folder) => ({ env: { SSL_CERT_FILE: join(folder, "ca.pem") } });

const SMTP = {
  smtps: ["--smtp-require-tls", (url) => url.replace("smtp:", "smtps:")],
  StartTLS: ["--smtp-require-starttls", (url) => `${url}?tls=required`],
};

for (const [name, [flag, secured]] of Object.entries(SMTP)) {
  test(`mail goes out over ${name}, but not to a server with an unknown certificate`, async (t) => {
    const smtp = await mailpit(t, ["--smtp-tls-cert", certificate, "--smtp-tls-key", key, flag]);
    async function invite(email, roots) {
      const mortise = await serve(t, `mail = { smtp_url = "${secured(smtp.url)}", from = "id@example.org" }`, roots);
      assert.equal((await mortise.admin("POST", "/v1/admin/users", { email, invite: true })).status, 201);
      return mortise;
    }
    const wary = await invite("wary@example.org", trusting(other));
    await until("the cause in the log", () => wary.output().includes("invalid peer certificate"));
    await invite("kim@example.org", trusting(own));
    assert.equal((await smtp.next("kim@example.org")).link.pathname, "/set-password");
    assert.deepEqual(await smtp.unread("wary@example.org"), []);
  });
}

test("servers share their limits over TLS, but not through a Redis with an unknown certificate", async (t) => {
  const port = await freePort();
  const tls = ["--tls-port", port, "--tls-cert-file", certificate, "--tls-key-file", key, "--tls-auth-clients", "no"];
  await start(t, port, "redis-server", ["--bind", "127.0.0.1", "--port", 0, "--save", "", ...tls], { cwd: scratch() });
  const config = `
redis_url = "rediss://127.0.0.1:${port}"
throttle.rules = [{ name = "probe", paths = ["/healthz"], limit = 1000000, window = "1h" }]
`;
  const servers = [];
  for (const roots of [own, own, other]) servers.push(await serve(t, config, trusting(roots)));
  const [first, second, wary] = servers;
  const left = async (server) => Number((await server.call("GET", "/healthz")).headers.get("x-ratelimit-remaining"));

  // On a busy machine Redis may answer too late for a while. Counting alone, a server would go down by one.
  await until("a shared count", async () => {
    const [before, , after] = [await left(first), await left(second), await left(first)];
    return before - after === 2;
  });
  await until("the cause in the log", async () => (await left(wary)) && wary.output().includes("invalid peer certificate"));
});
