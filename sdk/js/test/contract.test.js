// The SDK against the contract's WIT files, and the extensions that those do not spell out.

import assert from "node:assert/strict";
import { readFileSync, readdirSync } from "node:fs";
import { join } from "node:path";
import test from "node:test";

import * as sdk from "mortise-sdk";
import { instance } from "mortise-sdk/testing";

import { describerOf, interfacesOf } from "../src/glue.js";
import { EXPORTS, IMPORTS } from "../src/interfaces.js";

const named = { name: "example", version: "1.0.0" };

/** @type {(folder: string, ending: string, recursive: boolean) => string[]} */
function filesIn(folder, ending, recursive) {
  const path = join(import.meta.dirname, folder);
  const names = readdirSync(path, { recursive, encoding: "utf8" }).filter((name) => name.endsWith(ending));
  return names.map((name) => readFileSync(join(path, name), "utf8"));
}

const contract = filesIn("../../../wit/deps", ".wit", true);
const source = filesIn("../src", ".js", false).join("\n");

/** Each function as its interface and its name in JavaScript. */
function* functions() {
  for (const text of contract) {
    const [, witPackage] = text.match(/^package ([\w:-]+)@/m) ?? [];
    for (const [, name, body] of text.matchAll(/^interface ([\w-]+) \{(.*?)^\}/gms)) {
      for (const [, kebab] of body.matchAll(/^ +([\w-]+): (?:static )?func\(/gm)) {
        yield [`${witPackage}/${name}`, kebab.replace(/-(.)/g, (_, letter) => letter.toUpperCase())];
      }
    }
  }
}

test("every function of the contract is exported or called", () => {
  const plugin = sdk.definePlugin({ ...named, run: () => sdk.allow() });
  const exported = new Map(Object.entries(interfacesOf(plugin)).map(([name, methods]) => [EXPORTS[name].wit, methods]));

  /** @type {(wit: string, name: string) => boolean} */
  function isCovered(wit, name) {
    if (wit === "mortise:plugin/describe") return name in describerOf(plugin);
    const capability = Object.keys(IMPORTS).find((key) => IMPORTS[key] === wit);
    if (!capability) return name in (exported.get(wit) ?? {});
    const declared = `hostFunction\\(\\s*"${capability}",\\s*"${name}"`;
    const called = `callHost\\("${capability}".*\\.${name}\\(`;
    return new RegExp(`${declared}|${called}`).test(source);
  }

  const all = [...functions()];
  assert.ok(all.length > 40);
  assert.deepEqual(all.filter(([wit, name]) => !isCovered(wit, name)), []);
});

test("every operation on users and groups has a function", () => {
  const text = contract.find((one) => one.includes("package mortise:management")) ?? "";
  const operations = Array.from(text.matchAll(/`([a-z-]+)` \{/g), ([, name]) => name);
  assert.ok(operations.length > 10);
  assert.deepEqual(operations.filter((name) => !source.includes(`("${name}", `)), []);
});

test("a job takes an order, creates a user and a group, and reports", async () => {
  const job = instance(
    sdk.definePlugin({
      ...named,
      needs: ["users"],
      run: () => sdk.allow(),
      runJob(_, { order }) {
        if (order !== "approve") return 60;
        const user = sdk.users.create({ username: "ada" });
        const group = sdk.groups.create("crew", { description: "On board" });
        sdk.groups.addMember(group.id, user, { expires_at: "2030-01-01T00:00:00Z" });
        return { nextRunInSeconds: 5, report: { offersDryRun: true, counts: { "New users": 1 } } };
      },
    }),
  );
  job.directory.grant("users:write");
  assert.equal(await job.runJob(), 60);

  const flags = { dryRun: false, inProgress: false, offersDryRun: true };
  const report = { summary: "", ...flags, counts: { "New users": 1 }, lines: [] };
  assert.deepEqual(await job.runJob("approve"), { nextRunInSeconds: 5, report });
  assert.deepEqual(job.directory.users[0].groups, ["crew"]);
  assert.equal(job.directory.groups[0].description, "On board");
});

test("steps and hooks get the server's extensions", async () => {
  const plugin = sdk.definePlugin({
    ...named,
    choosesIds: true,
    step: (_, step) => (step.unsolicited ? sdk.beginSignIn() : sdk.notAllowed(`${step.userId}`)),
    run: (_, event) => (event.newUser?.broughtIn ? sdk.usernameTaken() : sdk.deny(`${event.awaitedKey}`)),
  });
  assert.deepEqual(describerOf(plugin).getManifest().extensions, [{ name: "chooses-ids", value: "true" }]);

  const both = instance(plugin);
  assert.equal((await both.signIn({ userId: "7" }).start()).denied?.message, "7");
  assert.equal((await both.signIn().postUnsolicited("a=b")).redirect?.url, "");
  assert.deepEqual(await both.beforeSignIn({ awaitedKey: "key" }), sdk.deny("key"));
  assert.deepEqual(await both.beforeRegistration({ newUser: { broughtIn: true } }), sdk.usernameTaken());
});
