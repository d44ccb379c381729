// A real Keycloak on loopback, with its database in memory. It is installed on first use, and takes minutes to start.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { cpSync } from "node:fs";
import { join } from "node:path";

import { freePort, scratch, start, tools, until } from "./process.mjs";

const VERSION = "26.7.3";
const ADMIN = { username: "admin", password: "a password for Keycloak" };

/**
 * Runs until the test `t` ends.
 * @param {import("node:test").TestContext} t
 */
export async function startKeycloak(t) {
  const installed = join(tools, "keycloak");
  execFileSync(join(import.meta.dirname, "../install-keycloak"), [installed, VERSION], { stdio: "pipe" });
  // It writes into its own folder.
  const home = scratch();
  cpSync(join(installed, `keycloak-${VERSION}`), home, { recursive: true });

  const port = await freePort();
  const url = `http://localhost:${port}`;
  const args = ["start-dev", "--db=dev-mem", "--cache=local", "--http-host=127.0.0.1", `--http-port=${port}`];
  const env = {
    JAVA_HOME: join(installed, "java/lib/jvm"),
    // It starts sooner without the optimizing compiler.
    JAVA_OPTS_APPEND: "-XX:TieredStopAtLevel=1",
    KC_BOOTSTRAP_ADMIN_USERNAME: ADMIN.username,
    KC_BOOTSTRAP_ADMIN_PASSWORD: ADMIN.password,
  };
  const server = await start(t, port, join(home, "bin/kc.sh"), args, { env });

  /** A token lasts a minute, so each call gets its own. */
  async function adminToken() {
    const body = new URLSearchParams({ grant_type: "password", client_id: "admin-cli", ...ADMIN });
    const response = await fetch(`${url}/realms/master/protocol/openid-connect/token`, { method: "POST", body });
    const text = await response.text();
    return response.ok ? JSON.parse(text).access_token : undefined;
  }
  // It listens before it has made its admin.
  await until("Keycloak's admin", adminToken);

  /**
   * A call under `/admin/realms` that must succeed. A text is sent as it is.
   * @type {(method: string, path: string, body?: object | string) => Promise<any>}
   */
  const admin = async (method, path, body) => {
    const response = await fetch(`${url}/admin/realms${path}`, {
      method,
      headers: { authorization: `Bearer ${await adminToken()}`, "content-type": "application/json" },
      body: typeof body === "string" ? body : JSON.stringify(body),
    });
    const text = await response.text();
    assert.ok(response.ok, `${method} ${path}: ${response.status} ${text}`);
    return text ? JSON.parse(text) : undefined;
  };
  return { ...server, url, admin };
}
