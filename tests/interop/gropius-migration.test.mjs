// `mortise migrate gropius`, from a real PostgreSQL database with the login service's tables.

import assert from "node:assert/strict";
import { appendFileSync, existsSync } from "node:fs";
import { join } from "node:path";
import test from "node:test";

import { internalReply } from "./support/gropius-backend.mjs";
import { claimsOf, installation } from "./support/installation.mjs";
import { postgres } from "./support/postgres.mjs";
import { json, site } from "./support/site.mjs";

const PASSWORD = "plum orchard gate";
const PASSWORD_HASH = "$2b$04$TXIVIlFuOAgJxatNxHeLTeqSEu8jlAM/IEpJVS1cGTWIrKlgevQAm";
const SECRET = "abcde0123456789abcdef012345678";
const SECRET_HASH = "$2b$04$WBJpKjsZxQzKxeaUpjaPreMcekIv.MHBp6A4GtG1ApDggb2oKHgOy";

/** @param {number} number */
const uuid = (number) => `00000000-0000-4000-8000-${String(number).padStart(12, "0")}`;
const [KIM, OTHER_KIM, BOT, LOCAL, HUB, MASKED, LINK, SCRIPT] = [1, 2, 3, 4, 5, 6, 7, 8].map(uuid);

const OLD_DATABASE = `
  CREATE TYPE user_login_data_state_enum AS ENUM ('WAITING_FOR_REGISTER', 'VALID', 'BLOCKED');
  CREATE TABLE login_user (
    id uuid PRIMARY KEY, "neo4jId" varchar UNIQUE, username varchar NOT NULL UNIQUE,
    "revokeTokensBefore" timestamp NOT NULL DEFAULT now());
  CREATE TABLE strategy_instance (
    id uuid PRIMARY KEY, name varchar NOT NULL, "instanceConfig" jsonb NOT NULL, type varchar NOT NULL,
    "isLoginActive" boolean NOT NULL, "isSelfRegisterActive" boolean NOT NULL, "isSyncActive" boolean NOT NULL,
    "doesImplicitRegister" boolean NOT NULL);
  CREATE TABLE user_login_data (
    id uuid PRIMARY KEY, data jsonb NOT NULL, state user_login_data_state_enum NOT NULL,
    "userId" uuid REFERENCES login_user, "strategyInstanceId" uuid REFERENCES strategy_instance);
  CREATE TABLE active_login (
    id uuid PRIMARY KEY, created timestamp NOT NULL, expires timestamp NOT NULL, "isValid" boolean NOT NULL,
    "supportsSync" boolean NOT NULL, data jsonb NOT NULL, "usedStrategyInstanceId" uuid REFERENCES strategy_instance,
    "loginInstanceForId" uuid REFERENCES user_login_data);
  CREATE TABLE auth_client (
    id uuid PRIMARY KEY, name varchar NOT NULL, "redirectUrls" json NOT NULL, "clientSecrets" json NOT NULL,
    "isValid" boolean NOT NULL, "requiresSecret" boolean NOT NULL, "validScopes" json NOT NULL,
    "clientCredentialFlowUserId" uuid REFERENCES login_user);

  INSERT INTO login_user VALUES
    ('${KIM}', 'node-kim', 'kim'), ('${OTHER_KIM}', 'node-other', 'Kim'), ('${BOT}', 'node-bot', 'bot');
  INSERT INTO strategy_instance VALUES
    ('${LOCAL}', 'Local', '{}', 'userpass', true, true, false, false),
    ('${HUB}', 'Hub', '{"clientId": "app", "clientSecret": "app-secret"}', 'github', true, true, true, false),
    ('${MASKED}', 'Edited', '{"clientId": "app", "clientSecret": "**********"}', 'github', true, true, true, false);
  INSERT INTO user_login_data VALUES
    ('${uuid(10)}', '{"password": "${PASSWORD_HASH}", "username": "typed"}', 'VALID', '${KIM}', '${LOCAL}'),
    ('${uuid(11)}', '{"password": "${PASSWORD_HASH}", "username": "quit"}', 'WAITING_FOR_REGISTER', NULL, '${LOCAL}'),
    ('${uuid(12)}', '{"github_id": 12}', 'VALID', '${OTHER_KIM}', '${MASKED}'),
    ('${LINK}', '{"github_id": 11, "github_node_id": "U_11", "username": "kim-gh"}', 'VALID', '${KIM}', '${HUB}');
  INSERT INTO active_login VALUES
    ('${uuid(20)}', now(), now(), true, true, '{"accessToken": "hub-token"}', '${HUB}', '${LINK}');
  INSERT INTO auth_client VALUES
    ('${SCRIPT}', 'CI', '[]', '["abcde;${SECRET_HASH}"]', true, true, '["backend"]', '${BOT}');

  CREATE ROLE reader LOGIN;
  GRANT SELECT ON ALL TABLES IN SCHEMA public TO reader;
`;

const BACKEND_USERS = {
  "node-kim": { username: "kim", displayName: "Kim Example", email: "kim@example.org", isAdmin: true },
  "node-other": { username: "Kim", displayName: "Another Kim", email: null, isAdmin: false },
  "node-bot": { username: "bot", displayName: "CI", email: null, isAdmin: false },
};

/**
 * The old database, a backend that knows its users, and a new Mortise.
 * @param {import("node:test").TestContext} t
 */
async function scene(t) {
  const database = await postgres(t);
  await database.sql(OLD_DATABASE);
  const backend = { isAway: false, searches: 0 };
  const { url } = await site(t, {
    "POST /graphql": (request) => {
      if (backend.isAway) return json({}, 503);
      if (String(request.params.query).includes("imss(")) backend.searches += 1;
      return json(internalReply({ users: BACKEND_USERS }, request.params));
    },
  });
  const mortise = installation(`gropius = { internal_url = "${url}/graphql" }`);
  const migrate = ["migrate", "gropius", database.url.replace("mortise@", "reader:hunter2@")];
  return { database, backend, mortise, migrate };
}

test("an installation moves as its dry run said, and only once", async (t) => {
  const { backend, mortise, migrate } = await scene(t);
  const clash = await mortise.refuses(migrate, /nothing was moved/);
  assert.match(clash.stdout, /--rename OLD=NEW.*\n {2}user "Kim" \(node-other\)\n {2}user "kim" \(node-kim\)/);

  const renamed = [...migrate, "--rename", "Kim=kim2"];
  const dry = await mortise.run([...renamed, "--dry-run"]);
  assert.deepEqual(await mortise.users(), []);
  const real = await mortise.run(renamed);
  assert.equal(real.stdout, dry.stdout);
  assert.match(real.stdout, /^Instances: 2 new.*\nUsers: 3 new.*\nClients: 1 new.*\n.*1 passwords, 2 links, 1 provider/);
  assert.match(real.stdout, /`registration.open = true`.*\n {2}with the instance "Local"/);
  assert.ok(backend.searches > 0);
  assert.doesNotMatch(real.stderr, /Warning/);
  assert.match(real.stdout, /arrives disabled.*\n {2}instance "Edited"/);
  assert.doesNotMatch(real.stdout + real.stderr, /hunter2|app-secret|hub-token|\$2b\$/);

  const users = await mortise.users();
  const kim = users.find((user) => user.id === "node-kim");
  assert.deepEqual([kim.username, kim.email, kim.display_name], ["kim", "kim@example.org", "Kim Example"]);
  assert.deepEqual(users.filter((user) => user.roles.includes("admin")), [kim]);
  const again = await mortise.run(renamed);
  assert.match(again.stdout, /Users: 0 new, 3 already there/);
  assert.doesNotMatch(again.stdout, /arrives disabled|--rename/);
  assert.match(again.stderr, /nothing new to move/);
  assert.deepEqual(await mortise.users(), users);

  const server = await mortise.start(t);
  assert.equal(claimsOf((await server.signIn("kim", PASSWORD)).body.access_token).sub, "node-kim");
  const body = new URLSearchParams({ grant_type: "client_credentials", client_id: SCRIPT, client_secret: SECRET });
  for (const round of ["the hash", "the digest"]) {
    const reply = await fetch(`${server.issuer}/oauth/token`, { method: "POST", body });
    assert.equal(reply.status, 200, round);
    const claims = claimsOf(JSON.parse(await reply.text()).access_token);
    assert.deepEqual([claims.sub, [claims.aud].flat()], ["node-bot", ["backend"]]);
  }
});

test("a dry run creates no database, and a file that has not been applied is pointed out", async (t) => {
  const { mortise, migrate } = await scene(t);
  const dryRun = () => mortise.run([...migrate, "--skip-invalid", "--dry-run"]);
  /** @param {string} id */
  const declare = (id) =>
    appendFileSync(join(mortise.folder, "mortise.toml"), `\n[[strategies]]\nid = "${id}"\nplugin = "github-token"\n`);

  await dryRun();
  assert.ok(!existsSync(join(mortise.data, "mortise.db")));
  declare(HUB);
  assert.match((await dryRun()).stdout, /^Instances: 1 new, 1 already there/);

  assert.deepEqual(await mortise.users(), []);
  declare(MASKED);
  assert.match((await dryRun()).stderr, new RegExp(`the instance \`${MASKED}\` differs`));
});

test("a failure names its cause and not the password, and changes nothing", async (t) => {
  const { database, backend, mortise, migrate } = await scene(t);
  /** @param {RegExp} cause */
  async function fails(cause) {
    const { stdout, stderr } = await mortise.refuses([...migrate, "--skip-invalid"], cause);
    assert.doesNotMatch(stdout + stderr, /hunter2/);
  }

  backend.isAway = true;
  await fails(/backend is unavailable/);
  await database.sql("DROP TABLE auth_client");
  await fails(/the table `auth_client` cannot be read: relation "auth_client" does not exist/);
  await database.stop();
  await fails(/no connection could be made/);
  assert.deepEqual(await mortise.users(), []);
  await installation().refuses(migrate, /the table `gropius` must say where the backend is/);
});
