// Issue sync: a first import from each stand-in, and the cycle after it.

import assert from "node:assert/strict";
import { rmSync } from "node:fs";

import { until } from "../../support/process.mjs";
import { gitHub, jiraCloud } from "../../sync/remotes.mjs";
import { closing, medians, sized, statusOf } from "../machine.mjs";
import { bounded, count, shareOf } from "../report.mjs";
import { Site } from "../site.mjs";

const [FEW, MANY] = [sized(10_000), sized(100_000)];
const TRACKERS = { "Jira Cloud": jiraCloud, GitHub: (scope) => gitHub(scope, { enterprise: true }) };
const NOTE =
  "Sync reads from a stand-in on the load's core, in pages of 100. Each issue has 400 characters of text and two " +
  "labels, and one in ten has a comment. The time is that of the whole cycle, the stand-in's share included.";

const fieldsOf = (n) => ({
  body: `Steps to reproduce ${n}: `.padEnd(400, "open the page and wait. "),
  labels: ["bug", `area-${n % 20}`],
  comments: n % 10 === 0 ? ["It happens here too."] : [],
});

/** Imports into a new database. */
async function importOnce(scope, remote, issues) {
  const site = await Site.empty();
  scope.after(() => rmSync(site.folder, { recursive: true }));
  const [server, admin] = [await site.serve(scope), await site.admin()];
  await admin("/ims", { id: "ims", plugin: remote.plugin, config: remote.config });
  await admin("/ims-projects", { id: "bench", ims: "ims", remote: remote.name, trackable: "bench" });
  const run = await until("the import", async () => (await admin("/ims-projects/bench/runs")).items[0], 3600);
  assert.deepEqual([run.outcome, run.error, run.imported], ["done", null, issues]);

  remote.tracker.requests.length = 0;
  assert.equal((await admin("/ims-projects/bench/runs", {})).outcome, "done");
  return {
    rate: (issues * 1000) / (Date.parse(run.ended_at) - Date.parse(run.started_at)),
    megabytes: (parseInt(statusOf(server.pid, "VmHWM")) * 1024) / 1e6,
    requests: remote.tracker.count(),
  };
}

/** The median rate, and the worst of the other figures. */
async function measure(scope, startRemote, issues) {
  const [remote, outcomes] = [await startRemote(scope), []];
  remote.seed(issues, fieldsOf);
  async function rate() {
    outcomes.push(await closing((scope) => importOnce(scope, remote, issues)));
    return outcomes.at(-1).rate;
  }
  const medianRate = await medians({ rate });
  // The warm-up may have had to compile the plugins.
  const most = (name) => Math.max(...outcomes.slice(1).map((outcome) => outcome[name]));
  return { ...medianRate, issues, megabytes: most("megabytes"), requests: most("requests") };
}

export async function syncIssues() {
  const results = [];
  for (const [name, startRemote] of Object.entries(TRACKERS)) {
    const few = await closing((scope) => measure(scope, startRemote, FEW));
    const many = await closing((scope) => measure(scope, startRemote, MANY));
    const speed = ({ issues, rate }, ...targets) => ({
      work: `Import of ${count(issues)} issues from ${name}`,
      unit: "issues/s",
      figure: rate,
      note: NOTE,
      targets: [{ text: "at least 1,000 issues/s", met: rate >= 1000 }, ...targets],
    });
    results.push(
      speed(few),
      speed(many, shareOf(many.rate / few.rate, 0.8, `the rate with ${count(FEW)}`)),
      bounded("The peak memory of those imports", Math.max(few.megabytes, many.megabytes), 150, "MB"),
      bounded("A cycle with no changes after them", Math.max(few.requests, many.requests), 3, "requests"),
    );
  }
  return results;
}
