// The folder of one release under tests/fixtures.

import { createHash } from "node:crypto";
import { mkdirSync, readFileSync, readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { gunzipSync, gzipSync } from "node:zlib";

import { root } from "../support/process.mjs";

const FIXTURES = join(root, "tests/fixtures");
const MIGRATIONS = join(root, "host/store/migrations");

export class Release {
  static all = () => readdirSync(FIXTURES).map((version) => new Release(version));

  constructor(version) {
    Object.assign(this, { version, folder: join(FIXTURES, version) });
  }

  /** A name that ends in .gz is compressed, here and in `write`. */
  read(name) {
    const bytes = readFileSync(join(this.folder, name));
    return name.endsWith(".gz") ? gunzipSync(bytes) : bytes;
  }

  write(name, content) {
    mkdirSync(this.folder, { recursive: true });
    writeFileSync(join(this.folder, name), name.endsWith(".gz") ? gzipSync(content, { level: 9 }) : content);
  }

  text = (name) => this.read(name).toString();
  json = (name) => JSON.parse(this.text(name));
  writeJson = (name, value) => this.write(name, `${JSON.stringify(value, null, 2)}\n`);
}

/** The SHA-256 of each of today's migrations, in their order. */
export function migrationHashes() {
  const hash = (name) =>
    createHash("sha256")
      .update(readFileSync(join(MIGRATIONS, name)))
      .digest("hex");
  const names = readdirSync(MIGRATIONS).sort();
  return names.map((name) => `${hash(name)}  ${name}`);
}
