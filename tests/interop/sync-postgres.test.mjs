// The same scenarios on PostgreSQL.

import assert from "node:assert/strict";
import { test } from "node:test";

import { postgres } from "./support/postgres.mjs";
import { faults } from "./sync/faults.mjs";
import { EVERYTHING, ok, play, startHub } from "./sync/hub.mjs";
import { incoming } from "./sync/incoming.mjs";
import { ofJira } from "./sync/jira.mjs";
import { outgoing } from "./sync/outgoing.mjs";
import { relay } from "./sync/relay.mjs";
import { jiraCloud } from "./sync/remotes.mjs";

test("sync on PostgreSQL", async (t) => {
  const database = await postgres(t);
  const variables = { MORTISE_DATABASE_URL: database.url, MORTISE_MASTER_KEY: Buffer.alloc(32, 7).toString("base64") };
  const hub = await startHub(t, "", variables);
  await play(t, hub, jiraCloud, { ...incoming, ...outgoing, ...faults, ...ofJira, ...relay });

  await play(t, hub, jiraCloud, {
    async "two nodes that are asked at once send each issue once"({ t, remote, link }) {
      const project = await link({ outgoing: EVERYTHING });
      const other = await hub.installed.start(t);
      const titles = Array.from({ length: 20 }, (_, n) => `Issue ${n}`);
      for (const title of titles) await project.create({ title });
      const runs = await Promise.all([hub, other].map((node) => node.admin("POST", `${project.path}/runs`, {})));
      assert.deepEqual(runs.map((reply) => ok(reply).sent).sort(), [0, 20]);
      assert.deepEqual(remote.titles(), titles);
    },
  });
});
