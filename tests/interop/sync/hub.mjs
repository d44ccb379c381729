// A server that syncs, as an admin and an app see it. Each test links projects of its own to it.

import assert from "node:assert/strict";
import { test } from "node:test";
import { inspect } from "node:util";

import { installation } from "../support/installation.mjs";
import { until } from "../support/process.mjs";

export const EVERYTHING = [
  ...["issues", "titles", "descriptions", "comments", "labels"],
  ...["state", "types", "assignees", "components", "fields"],
];

/** The body of a reply that must have succeeded. */
export function ok({ status, body }) {
  assert(status < 300, `${status}: ${JSON.stringify(body)}`);
  return body;
}

export function fails({ status, body }, expected, cause = /./) {
  assert.equal(status, expected, JSON.stringify(body));
  assert.match(JSON.stringify(body), cause);
}

/** Compares only the keys that are expected. */
export function has(actual, expected) {
  const shown = Object.fromEntries(Object.keys(expected).map((key) => [key, actual?.[key]]));
  assert.deepEqual(shown, expected, `expected ${inspect(expected)} in ${inspect(actual, { breakLength: Infinity })}`);
}

export async function startHub(t, config = "", variables = {}) {
  const installed = installation(config, variables);
  const server = await installed.start(t);
  let lastId = 0;

  async function list(path) {
    const items = [];
    for (let cursor = ""; cursor !== null;) {
      const page = ok(await server.admin("GET", `${path}${path.includes("?") ? "&" : "?"}limit=500${cursor}`));
      items.push(...page.items);
      cursor = page.next_cursor ? `&cursor=${encodeURIComponent(page.next_cursor)}` : null;
    }
    return items;
  }

  const hub = { ...server, installed, list, newId: (kind) => `${kind}-${++lastId}` };
  t.after(() => (hub.hasStopped = true));
  hub.addIms = async (remote, more) => {
    const ims = { id: hub.newId("ims"), plugin: remote.plugin, config: remote.config, ...more };
    return ok(await hub.admin("POST", "/v1/admin/ims", ims)).id;
  };
  hub.link = (t, remote, settings) => link(t, hub, remote, settings);
  return hub;
}

/** Links a remote project until the test `t` ends, and waits for the cycle that this starts. */
async function link(t, hub, remote, { ims, trackable = hub.newId("trackable"), ...settings } = {}) {
  ims ??= await hub.addIms(remote);
  const definition = { id: hub.newId("project"), ims, remote: remote.name, trackable, ...remote.settings, ...settings };
  ok(await hub.admin("POST", "/v1/admin/ims-projects", definition));
  const project = new Project(hub, remote, definition);
  t.after(async () => {
    if (!hub.hasStopped) {
      ok(await hub.admin("PATCH", project.path, { enabled: false }));
      await until("the last cycle to end", async () => !(await project.status()).running);
    }
    assert.deepEqual(remote.tracker?.strays ?? [], [], "routes that the tracker lacks");
  });
  project.first = await project.runAfter(0);
  return project;
}

export class Project {
  constructor(hub, remote, { id, ims, trackable }) {
    Object.assign(this, { hub, remote, id, ims, trackable, path: `/v1/admin/ims-projects/${id}` });
    this.issuesPath = `/v1/trackables/${trackable}/issues`;
  }

  async call(method, path, body) {
    return ok(await this.hub.admin(method, path, body));
  }

  status = async () => (await this.call("GET", this.path)).status;
  report = (name) => this.hub.list(`${this.path}/${name}`);

  /** Runs a cycle, however it ends. */
  attempt = (options = {}) => this.call("POST", `${this.path}/runs`, options);

  async sync(options) {
    const run = await this.attempt(options);
    has(run, { outcome: "done", error: null });
    return run;
  }

  /** Waits for a cycle that the server starts by itself. */
  runAfter(number) {
    return until("a cycle", async () => {
      const { items } = await this.call("GET", `${this.path}/runs`);
      return items.findLast((run) => run.number > number);
    });
  }

  /** Returns the cycle that `cause` makes the server start. */
  async runCausedBy(cause) {
    const { last_run: last } = await this.status();
    await cause();
    return this.runAfter(last.number);
  }

  configure = (patch) => this.runCausedBy(() => this.call("PATCH", this.path, patch));

  /** Checks that a further cycle changes nothing on either side, and takes at most `requests`. */
  async isQuiet(requests = 3) {
    const { tracker } = this.remote;
    const [writes, before] = [this.remote.writes(), tracker.requests.length];
    has(await this.sync(), { imported: 0, changed: 0, conflicts: 0, planned: 0, sent: 0, refused: 0, unclear: 0 });
    assert.equal(this.remote.writes(), writes);
    const lines = tracker.requests.slice(before).map(({ line }) => line);
    assert(lines.length <= requests, `a quiet cycle asked for ${lines.join(", ")}`);
  }

  issues = () => this.hub.list(this.issuesPath);
  titles = async () => (await this.issues()).map(({ title }) => title);
  read = (issue) => this.call("GET", `${this.issuesPath}/${issue.id}`);
  create = (fields) => this.call("POST", this.issuesPath, fields);
  edit = (issue, fields) => this.call("PATCH", `${this.issuesPath}/${issue.id}`, fields);
  delete = (issue) => this.call("DELETE", `${this.issuesPath}/${issue.id}`);

  async only() {
    const issues = await this.issues();
    assert.equal(issues.length, 1, JSON.stringify(issues));
    return issues[0];
  }

  async timeline(issue, type) {
    const entries = await this.hub.list(`${this.issuesPath}/${issue.id}/timeline`);
    return entries.filter((entry) => !type || entry.type === type);
  }

  commentsPath = (issue) => `${this.issuesPath}/${issue.id}/comments`;
  comments = (issue) => this.hub.list(this.commentsPath(issue));
  texts = async (issue) => (await this.comments(issue)).map(({ body }) => body);
  comment = (issue, body) => this.call("POST", this.commentsPath(issue), { body });
  editComment = (issue, { id }, body) => this.call("PATCH", `${this.commentsPath(issue)}/${id}`, { body });
  deleteComment = (issue, { id }) => this.call("DELETE", `${this.commentsPath(issue)}/${id}`);
}

/**
 * Runs each scenario as a subtest with a new stand-in. It gets {t, hub, remote, tracker, link}, and `linkOne`, which
 * links a project that has one issue, and adds to that project the issue `here` and `there`.
 */
export async function play(t, hub, startRemote, scenarios) {
  for (const [name, scenario] of Object.entries(scenarios)) {
    await t.test(name, async (t) => {
      const remote = await startRemote(t);
      const link = (settings) => hub.link(t, remote, settings);
      async function linkOne(settings, fields = {}) {
        const [there] = remote.seed(1, () => ({ title: "Broken link", body: "On the front page.", ...fields }));
        const project = await link(settings);
        return { project, there, here: await project.only() };
      }
      await scenario({ t, hub, remote, tracker: remote.tracker, link, linkOne });
    });
  }
}

/** One server, and every scenario with every tracker. */
export function playWithEach(subject, trackers, scenarios) {
  test(subject, async (t) => {
    const hub = await startHub(t);
    for (const [name, startRemote] of Object.entries(trackers)) {
      await t.test(name, (t) => play(t, hub, startRemote, scenarios));
    }
  });
}
