// The SDK as an author meets it. The type checker reads this file too, so it also holds the types to the code.

import assert from "node:assert/strict";
import { createPublicKey, verify } from "node:crypto";
import test from "node:test";

import * as sdk from "mortise-sdk";
import { instance, problems } from "mortise-sdk/testing";
import * as z from "zod";

const { allow, authenticated, definePlugin, field } = sdk;
const named = { name: "example", version: "1.0.0" };

/** @type {(needs: sdk.Capability[], work: () => unknown) => import("mortise-sdk/testing").Instance} */
const listener = (needs, work) =>
  instance(definePlugin({ ...named, needs, reaches: ["api.example:443"], handle: work }));

test("a problem of a configuration names its key", () => {
  const plugin = definePlugin({
    ...named,
    config: z.object({ url: z.url(), retry: z.object({ times: z.number() }).optional() }),
    check(config) {
      if (config.url.startsWith("http:")) throw new sdk.BadConfiguration("url", "must use TLS");
    },
    run: () => allow(),
  });
  const url = "https://api.example";
  assert.deepEqual(problems(plugin, { url }), []);
  assert.deepEqual(problems(plugin, {}), [{ field: "url", message: "is required" }]);
  assert.deepEqual(problems(plugin, { url: "http://api.example" }), [{ field: "url", message: "must use TLS" }]);
  assert.deepEqual(problems(plugin, { url, retry: { tims: 1 } }), [
    { field: "retry.tims", message: "is unknown; the keys here are: times" },
  ]);
});

test("a definition that cannot work is refused by name", () => {
  // @ts-expect-error
  assert.throws(() => definePlugin({ ...named, setp() {} }), /has no `setp`/);
  // @ts-expect-error
  assert.throws(() => definePlugin({ ...named, needs: ["net"] }), /`net` is no capability/);
  assert.throws(() => definePlugin({ ...named, read: () => ({ items: [] }) }), /needs `describeProject` too/);
  assert.throws(() => definePlugin(named), /needs one of the methods/);
});

test("an answer may leave out what is empty, and one that does not fit names its field", async () => {
  /** @type {(verdict: any) => Promise<sdk.Verdict>} */
  const answer = (verdict) => instance(definePlugin({ ...named, run: () => verdict })).beforeSignIn();
  assert.deepEqual(await answer(allow()), { allow: { roles: [], claims: {} } });
  await assert.rejects(answer({ allow: { roles: ["a", 7] } }), /`run\(\).allow.roles\[1\]` must be a string/);
  await assert.rejects(answer({ allow: { secondFator: true } }), /`run\(\).allow.secondFator` is unknown/);
  await assert.rejects(answer(undefined), /`run\(\)` is missing/);
  await assert.rejects(answer({ allow: {}, deny: "no" }), /one of the keys allow, deny/);
});

test("a flow keeps its state, and points out an empty field", async () => {
  const plugin = definePlugin({
    ...named,
    step(_, step) {
      if (step.fields.code && step.fields.code === step.state) return authenticated("ada", { authTime: 7 });
      return step.ask({ fields: [field.oneTimeCode("code", "Code"), field.note("n", "", "Hello")] }, "123");
    },
  });
  const flow = instance(plugin).signIn();
  assert.deepEqual((await flow.start()).form?.errors, []);
  assert.deepEqual((await flow.submit({ code: "" })).form?.errors, [{ field: "code", message: "This is required." }]);
  assert.equal((await flow.submit({ code: "123" })).authenticated?.authTime, 7);
});

test("a hook asks a question, and reads the request and the answer", async () => {
  const terms = instance(
    definePlugin({
      ...named,
      run(_, { answers, request }) {
        if (answers?.terms) return allow({ secondFactor: !request?.knownNetwork, attributes: { terms: 2 } });
        return allow({ form: { fields: [field.checkbox("terms", "I agree")], submitLabel: "Go on" } });
      },
    }),
  );
  assert.equal((await terms.beforeSignIn()).allow?.form?.submitLabel, "Go on");
  const answers = { terms: "true" };
  assert.equal((await terms.beforeSignIn({ answers, request: { knownNetwork: false } })).allow?.secondFactor, true);
  assert.equal((await terms.beforeSignIn({ answers, request: { knownNetwork: true } })).allow?.secondFactor, undefined);
});

test("a credential changes only from the version that was read", async () => {
  const keys = instance(
    definePlugin({
      ...named,
      step: () => authenticated("ada", { credentialChanges: [{ put: { id: "key", label: "Key", data: "x" } }] }),
    }),
  );
  await keys.register().start();
  assert.equal(keys.accounts.credentials("ada")[0].version, 1);
  await assert.rejects(keys.signIn().start(), /has changed since it was read/);
});

test("fetch needs its capability and an allowed host, and fails with typed errors", async () => {
  const url = "https://api.example/a";
  await assert.rejects(listener([], () => fetch(url)).deliver("x"), /lacks the capability `http`; add it to `needs`/);
  await assert.rejects(
    listener(["http"], () => fetch("http://api.example")).deliver("x"),
    /may not reach api.example:80/,
  );

  const plugin = listener(["http"], async () => sdk.success(await fetch(`${url}?token=t`)));
  await assert.rejects(plugin.deliver("x"), sdk.Unavailable);
  plugin.on("GET", url, { status: 429, headers: { "Retry-After": "9" } });
  await assert.rejects(plugin.deliver("x"), { name: "RetryAfter", seconds: 9 });
  plugin.on("GET", url, { status: 500 });
  await assert.rejects(plugin.deliver("x"), { message: `${url} answered with status 500` });
});

test("storage and throttles follow the kit's clock", async () => {
  const seen = /** @type {unknown[]} */ ([]);
  const plugin = listener(["storage", "throttle"], () => {
    seen.push(sdk.storage.take("key"));
    sdk.storage.set("key", { n: sdk.storage.increment("key", 1, 60) }, 60);
    sdk.throttle.hit("key", 1, 60);
  });
  await plugin.deliver("x");
  await assert.rejects(plugin.deliver("x"), sdk.RetryAfter);
  plugin.advance(60);
  await plugin.deliver("x");
  assert.deepEqual(seen, [undefined, { n: 1 }, undefined]);
});

test("a token is verified only against a stated issuer and audience", async () => {
  const keys = { jwksUrl: "https://api.example/keys" };
  const plugin = listener(["jwt"], () => {
    const token = plugin.signJwt({ iss: "op", aud: "app", sub: "ada" });
    assert.equal(sdk.jwt.verify(token, keys, { issuer: "op", audience: null }).sub, "ada");
    assert.throws(() => sdk.jwt.verify(token, keys, { issuer: "op", audience: "other" }), /another audience/);
    // @ts-expect-error
    assert.throws(() => sdk.jwt.verify(token, keys, { issuer: "op" }), /`expected.audience` is missing/);
  });
  await plugin.deliver("x");
});

test("the other capabilities reach the kit", async () => {
  const plugin = listener(["own-key", "tcp", "mail", "users"], () => {
    const [header, claims, signature] = sdk.ownKey.signJwt("RS256", { sub: "ada" }).split(".");
    const key = createPublicKey(sdk.ownKey.publicKey().pem);
    assert(verify("sha256", Buffer.from(`${header}.${claims}`), key, Buffer.from(signature, "base64url")));

    const connection = sdk.tcp.connect("api.example", 443);
    connection.write("ping");
    sdk.mail.send({ to: "ada@example.org", subject: "Reply", text: new TextDecoder().decode(connection.read()) });

    assert.equal(sdk.users.find("nobody"), undefined);
    sdk.groups.addMember(sdk.groups.create("team").id, sdk.users.find("ada")?.id ?? "");
  });
  plugin.listen("api.example:443", () => "pong");
  const ada = plugin.directory.addUser({ username: "ada" });
  await assert.rejects(plugin.deliver("x"), /not been granted `users:read`/);
  plugin.directory.grant("users:read", "users:write");
  await plugin.deliver("x");
  assert.deepEqual(ada.groups, ["team"]);
  assert.equal(plugin.mails[0].text, "pong");
});

test("the optional interfaces", async () => {
  const plugin = instance(
    definePlugin({
      ...named,
      step: (_, step) => step.ask({}),
      revalidate: (_, subject) => (subject === "ada" ? { passwordStamp: "1" } : null),
      findPerson: () => undefined,
      runJob: () => 60,
      serve: (_, request) => ({ body: `${request.params.get("a")} ${request.json().b}` }),
      listDirectory(_, people) {
        for (let index = 0; index < 1001; index++) people.push({ subject: String(index) });
        return { complete: true };
      },
    }),
  );
  assert.equal((await plugin.revalidate("ada"))?.passwordStamp, "1");
  assert.equal(await plugin.revalidate("bob"), null);
  assert.equal(await plugin.findPerson("ada@example.org"), undefined);
  assert.equal(await plugin.runJob(), 60);
  assert.equal((await plugin.serve("POST", "/?a=1", { body: '{"b": 2}' })).text, "1 2");
  await assert.rejects(plugin.serve("POST", "/", { body: "{" }), sdk.Refused);
  assert.equal((await plugin.listDirectory()).people.length, 1001);
});

test("a connector gets its operations as plain objects", async () => {
  const tracker = instance(
    definePlugin({
      ...named,
      describeProject: () => ({ name: "", boardUrl: "", caller: { id: "" }, issueFields: [], writeCheck: true }),
      read: (_, __, { selection }) => ({ items: [], checkpoint: selection.changedSince?.checkpoint }),
      apply: (_, __, { operation }) => ({ id: operation.editIssue?.edits[0].after.text ?? "", textCut: true }),
    }),
  ).project("garden");
  const edits = [{ field: "title", before: /** @type {const} */ ({ empty: true }), after: { text: "new" } }];
  assert.deepEqual(await tracker.apply({ editIssue: { issue: "1", edits } }), { id: "new", textCut: true });
  assert.equal((await tracker.read({ changedSince: { checkpoint: "7" } })).checkpoint, "7");
  assert.equal((await tracker.describe()).writeCheck, true);
  await assert.rejects(tracker.findWrite({ createIssue: {} }), sdk.OutcomeUnknown);
});

test("only the whole secret matches", () => {
  assert(sdk.secretMatches("ab", "ab"));
  for (const guess of ["", "a", "abab", "ab\0", "aB"]) assert(!sdk.secretMatches("ab", guess), guess);
});

test("Retry-After may be a date", async (t) => {
  t.mock.timers.enable({ apis: ["Date"], now: Date.UTC(2030, 0, 1) });
  const plugin = listener(["http"], async () => sdk.success(await fetch("https://api.example/")));
  for (const [value, seconds] of Object.entries({
    "Tue, 01 Jan 2030 00:02:00 GMT": 120,
    "Sun, 06 Nov 1994 08:49:37 GMT": 1,
    "-5": 60,
  })) {
    plugin.on("GET", "https://api.example/", { status: 429, headers: { "Retry-After": value } });
    await assert.rejects(plugin.deliver("x"), { name: "RetryAfter", seconds });
  }
});

test("the log shows what is in a collection", async () => {
  const cycle = new Set();
  cycle.add(cycle);
  const plugin = listener([], () => console.log(new Map([["a", new Set([1])]]), new Map([[1, /x/]]), cycle));
  await plugin.deliver("x");
  assert.equal(plugin.logLines[0]?.message, '{"a":[1]} [[1,"/x/"]] [an object that is no JSON]');
});

test("a hook learns of organizations and takeovers", async () => {
  const plugin = definePlugin({
    ...named,
    run: (_, { point, organization, newUser }) => sdk.deny(`${point} ${organization?.vouchedBy} ${newUser?.fixedId}`),
  });
  const verdict = await instance(plugin).beforeTakeover({
    organization: { vouchedBy: "acme" },
    newUser: { fixedId: true },
  });
  assert.deepEqual(verdict, sdk.deny("before-takeover acme true"));
});
