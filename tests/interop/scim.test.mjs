// The SCIM server, against scim2-tester.

import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { join } from "node:path";
import test from "node:test";
import { promisify } from "node:util";

import { serve } from "./support/mortise.mjs";
import { tools } from "./support/process.mjs";

const CHECK = `
import json, os, sys
from httpx2 import Client
from scim2_client.engines.httpx2 import SyncSCIMClient
from scim2_tester import check_server

headers = {"Authorization": "Bearer " + os.environ["SCIM_TOKEN"]}
client = SyncSCIMClient(Client(base_url=sys.argv[1], headers=headers, trust_env=False, timeout=60))
print(json.dumps([[one.status.name, one.title, one.reason] for one in check_server(client, seed=1)]))
`;

test("scim2-tester finds no fault", async (t) => {
  const mortise = await serve(t, "throttle.enabled = false");
  const { body } = await mortise.admin("POST", "/v1/admin/scim-tokens", { name: "Tester" });

  const python = join(tools, "python/bin/python");
  const env = { ...process.env, SCIM_TOKEN: body.token };
  const { stdout } = await promisify(execFile)(python, ["-c", CHECK, `${mortise.issuer}/scim/v2`], { env });

  /** @type {string[][]} */
  const results = JSON.parse(stdout);
  const faults = results.filter(([status]) => ["DEVIATION", "ERROR", "CRITICAL"].includes(status));
  assert.deepEqual(faults, []);
  assert.ok(results.filter(([status]) => status === "SUCCESS").length > 100, stdout);
});
