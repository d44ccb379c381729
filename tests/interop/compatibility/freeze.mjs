// Writes tests/fixtures/{version} from the binary of that version. See docs/compatibility.md.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { existsSync, readFileSync, readdirSync, statSync } from "node:fs";
import { homedir, tmpdir } from "node:os";
import { join } from "node:path";
import test from "node:test";

import { installation } from "../support/installation.mjs";
import { binary } from "../support/mortise.mjs";
import { postgres, program } from "../support/postgres.mjs";
import { root, until } from "../support/process.mjs";
import { listen } from "../support/site.mjs";
import { commands } from "./commands.mjs";
import { Release, migrationHashes } from "./fixtures.mjs";
import { populate } from "./populate.mjs";
import { everythingShown, ok } from "./shown.mjs";
import { frozenTracker } from "./tracker.mjs";

/** The tables that may be without rows, each with its reason. */
const MAY_BE_EMPTY = {
  leases: "a lease is held only while its work is under way",
};

const own = (name) => readFileSync(join(import.meta.dirname, name), "utf8");

function emptyTables(backup) {
  const lines = backup.trimEnd().split("\n").map(JSON.parse);
  return lines.filter((line, index) => line.table && !Array.isArray(lines[index + 1])).map(({ table }) => table);
}

/** The keys that the manual's tables or a built-in plugin's schema have, and that `toml` does not set. */
function unusedKeys(toml, plugins) {
  const tables = toml.replace(/^#.*/gm, "").split(/^(?=\[\[)/m);
  const inFull = (table) => table.replace(/^(?=\w)/gm, ` ${/^\[\[(.*)\]\]/.exec(table)?.[1] ?? ""}.`);
  const unused = (name, keys, isMeant) => {
    const text = tables.filter(isMeant).map(inFull).join("");
    const isSet = (key) => new RegExp(`[ .]${key}( =|\\.)`).test(text);
    return keys.filter((key) => !isSet(key)).map((key) => `${name}: ${key}`);
  };
  const sections = readFileSync(join(root, "docs/configuration.md"), "utf8").split(/^#{2,} /m);
  const ofManual = sections
    .filter((section) => section.includes("| Key |"))
    .flatMap((section) => {
      const header = /^`(\[\[.*)\]\]`/.exec(section)?.[1];
      const keys = [...section.matchAll(/^\| (`.*?) \|/gm)].flatMap(([, cell]) => cell.match(/[\w.]+/g));
      return unused(section.split("\n")[0], keys, (table) => !header || table.startsWith(header));
    });
  const ofPlugin = ({ name, config_schema: schema }) =>
    unused(name, Object.keys(schema.properties ?? {}), (table) => table.includes(`plugin = "${name}"`));
  return [...ofManual, ...plugins.flatMap(ofPlugin)];
}

/** Plain SQL, without the comments, settings and psql commands that differ between versions of PostgreSQL. */
function dump(url) {
  const sql = execFileSync(program("pg_dump"), ["--no-owner", "--no-privileges", url], { encoding: "utf8" });
  const portable = sql.replace(/^(--|SET |SELECT pg_catalog\.set_config|\\(un)?restrict ).*\n/gm, "");
  return `SET client_encoding = 'UTF8';\n${portable.replace(/\n{3,}/g, "\n\n")}`;
}

function filesWithLocalPaths(release) {
  const paths = [root, homedir(), tmpdir(), "/.cargo", "/.rustup"].map((path) => `${path}/`);
  const names = readdirSync(release.folder, { recursive: true });
  const files = names.filter((name) => statSync(join(release.folder, name)).isFile());
  return files.filter((name) => paths.some((path) => release.read(name).includes(path)));
}

const release = new Release(execFileSync(binary, ["--version"], { encoding: "utf8" }).trim().split(" ")[1]);

test(`freeze ${release.version}`, async (t) => {
  const masterKey = randomBytes(32).toString("base64");
  const site = installation(own("data.toml"), { MORTISE_MASTER_KEY: masterKey });
  const deafMailServer = await listen(t);
  deafMailServer.server.on("connection", (socket) => socket.destroy());
  const mail = {
    MORTISE_MAIL_SMTP_URL: deafMailServer.url.replace("http", "smtp"),
    MORTISE_MAIL_FROM: "id@example.org",
  };
  const server = await site.start(t, mail);

  const openapi = ok(await server.call("GET", "/openapi.json"));
  const plugins = ok(await server.admin("GET", "/v1/admin/plugins")).items;
  assert.deepEqual(unusedKeys(own("every-key.toml"), plugins), [], "add these to every-key.toml");
  const secrets = await populate(server, await frozenTracker(t));
  await until("the invitation to fail", () => server.output().includes("delivery failed"));
  const shown = await everythingShown(server, openapi, ["", "/t/globex"]);
  await server.stop();

  const file = join(site.data, "mortise.db");
  assert.ok(!existsSync(`${file}-wal`), "the database must be one file");
  const sqlite = readFileSync(file);
  const backup = (await site.run(["backup", "-"])).stdout;
  const unexplained = emptyTables(backup).filter((table) => !MAY_BE_EMPTY[table]);
  assert.deepEqual(unexplained, [], "give these tables a record in populate.mjs");
  const database = await postgres(t);
  await site.run(["restore", "-"], { input: backup, env: { MORTISE_DATABASE_URL: database.url } });

  release.write("sqlite.db.gz", sqlite);
  release.write("postgres.sql.gz", dump(database.url));
  release.write("backup.gz", backup);
  release.write("data.toml", own("data.toml"));
  release.write("every-key.toml", own("every-key.toml"));
  release.write("migrations.sha256", `${migrationHashes().join("\n")}\n`);
  release.writeJson("test-only-secrets.json", { issuer: server.issuer, master_key: masterKey, ...secrets });
  release.writeJson("shown.json.gz", shown);
  release.writeJson("openapi.json.gz", openapi);
  release.writeJson("commands.json", commands());
  assert.deepEqual(filesWithLocalPaths(release), [], "these name a folder of this machine");
});
