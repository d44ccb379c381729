// A tracker that loses replies, asks for pauses and turns tokens down.

import assert from "node:assert/strict";

import { until } from "../support/process.mjs";
import { EVERYTHING, fails, has, ok } from "./hub.mjs";

const ALL = { outgoing: EVERYTHING };

/** Runs cycles, through any pause, until one has nothing to do and had nothing to look for. */
function settle(project) {
  async function isSettled() {
    const unsettled = [...(await project.report("writes?state=open")), ...(await project.report("blocked"))];
    const { body: run } = await project.hub.admin("POST", `${project.path}/runs`, {});
    return unsettled.length === 0 && run.outcome === "done" && run.planned + run.unclear === 0;
  }
  return until("the writes to settle", isSettled, 30);
}

const MISHAPS = {
  "its reply is lost": (tracker, route) => tracker.loseReply(route),
  "it is lost on its way": (tracker, route) => tracker.loseRequest(route),
  "a gateway answers 502 after it": (tracker, route) => tracker.breakDown(route, { applied: true }),
  "a gateway answers 503 with Retry-After after it": (tracker, route) =>
    tracker.breakDown(route, { status: 503, applied: true, headers: { "retry-after": 1 } }),
};

const happensOnce = (mishap) =>
  async function ({ remote, tracker, linkOne }) {
    const { project, here, there } = await linkOne(ALL);
    for (const route of ["create", "comment", "edit"]) mishap(tracker, remote.routes[route]);
    await project.create({ title: "Once" });
    await project.comment(here, "Once too");
    await project.edit(here, { title: "Renamed" });
    await settle(project);
    assert.deepEqual(remote.titles(), ["Renamed", "Once"]);
    assert.deepEqual(await project.titles(), ["Renamed", "Once"]);
    assert.deepEqual([remote.comments(there), await project.texts(here)], [["Once too"], ["Once too"]]);
    assert.deepEqual(await project.timeline(here, "conflict"), []);
    await project.isQuiet();
  };

export const faults = {
  ...Object.fromEntries(
    Object.entries(MISHAPS).map(([what, how]) => [`a write happens once if ${what}`, happensOnce(how)]),
  ),

  async "a lost creation is not sent again while the lists may be behind"({ hub, remote, tracker, link }) {
    const ims = await hub.addIms(remote, { config: { ...remote.config, lag_seconds: 120 } });
    const project = await link({ ...ALL, ims });
    tracker.lag = 60_000;
    tracker.loseReply(remote.routes.create);
    const here = await project.create({ title: "Once", state: "closed" });
    has(await project.sync(), { unclear: 1 });
    await project.sync();
    assert.match((await project.read(here)).problems[0].reason, /unclear/);
    tracker.advance(60_000);
    tracker.lag = 0;
    await settle(project);
    assert.equal(tracker.count(remote.routes.create), 1);
    has(await project.only(), { id: here.id, state: "closed", problems: [] });
    has(remote.show(remote.issues()[0]), { state: "closed" });
  },

  async "a marker under another author is held for an admin"({ hub, remote, tracker, link }) {
    const project = await link(ALL);
    const underAnotherName = (proceed) => {
      const reply = proceed();
      const [made] = remote.issues();
      Object.assign(made, { author: tracker.human, creator: tracker.human });
      remote.edit(made, { labels: ["copied"] });
      return Object.assign(reply, { status: 502 });
    };
    tracker.intercept(remote.routes.create, underAnotherName);
    const here = await project.create({ title: "Ours" });
    await project.sync();
    await project.sync();
    const [held] = await project.report("writes");
    has(held, { issue: here.id, state: "held" });
    assert.match(held.reason, /another author/);
    assert.deepEqual([(await project.read(here)).links, tracker.count(remote.routes.create)], [[], 1]);

    const retry = async () => ok(await hub.admin("POST", `${project.path}/writes/${held.marker}`, { action: "retry" }));
    has(await project.runCausedBy(retry), { sent: 1 });
    has((await project.read(here)).links[0], { key: remote.keyOf(remote.issues()[1]) });
  },

  async "a rate limit on a read is waited out, and the import goes on by itself"({ hub, remote, tracker, link }) {
    remote.seed(250);
    const limit = tracker.rateLimit(remote.routes.list, { seconds: 3, skip: 1 });
    const project = await link();
    has(project.first, { outcome: "paused" });
    const early = await hub.admin("POST", `${project.path}/runs`, {});
    if (early.status !== 200) fails(early, 429, /pause/);
    has(await project.runAfter(project.first.number), { outcome: "done" });
    assert.deepEqual([(await project.issues()).length, limit.tooEarly], [250, 0]);
  },

  async "a rate limit right after a creation does not repeat it"({ remote, tracker, link }) {
    const project = await link(ALL);
    let limit;
    tracker.intercept(remote.routes.create, (proceed) => (limit = tracker.rateLimit(/./)) && proceed());
    const here = await project.create({ title: "Once", state: "closed" });
    await project.comment(here, "Once too");
    await settle(project);
    assert.equal(tracker.count(remote.routes.create), 1);
    has(remote.show(remote.issues()[0]), { state: "closed" });
    has(await project.only(), { state: "closed" });
    assert.deepEqual(remote.comments(remote.issues()[0]), ["Once too"]);
    assert.equal(limit.tooEarly, 0);
  },

  async "a write that meets a rate limit is sent after the pause"({ remote, tracker, link }) {
    const project = await link(ALL);
    const limit = tracker.rateLimit(remote.routes.write, { seconds: 2, skip: 1 });
    for (const title of ["A", "B", "C"]) await project.create({ title });
    const paused = await project.attempt();
    has(paused, { outcome: "paused", sent: 1 });
    has(await project.runAfter(paused.number), { outcome: "done", sent: 2 });
    assert.deepEqual([remote.titles(), limit.tooEarly], [["A", "B", "C"], 0]);
  },

  async "dead credentials delete nothing, and lose no change"({ hub, remote, tracker, linkOne }) {
    const { project, here, there } = await linkOne(ALL, { comments: ["Stays"] });
    tracker.killToken(tracker.service.token);
    remote.edit(there, { body: "Meanwhile." });
    await project.edit(here, { title: "Waiting" });
    tracker.advance(600_000);
    for (const full of [false, true]) has(await project.attempt({ full }), { outcome: "credentials_dead" });
    has(await project.only(), { title: "Waiting", links: here.links });

    const config = { token: tracker.newToken(tracker.service) };
    await project.runCausedBy(async () => ok(await hub.admin("PATCH", `/v1/admin/ims/${project.ims}`, { config })));
    has(await project.only(), { title: "Waiting", description: "Meanwhile." });
    has(remote.show(there), { title: "Waiting" });
    assert.deepEqual(await project.texts(here), ["Stays"]);
  },

  async "a token that dies or loses access in the middle of a full sync deletes nothing"({ remote, tracker, linkOne }) {
    const { project, here } = await linkOne({}, { comments: ["Stays"] });
    const { access } = tracker.service;
    for (const mishap of [() => (tracker.service.access = "none"), () => tracker.killToken(tracker.service.token)]) {
      tracker.service.access = access;
      tracker.intercept(remote.routes.list, (proceed) => (mishap(), proceed()));
      assert.notEqual((await project.attempt({ full: true })).outcome, "done");
      has(await project.only(), { links: here.links });
      assert.deepEqual(await project.texts(here), ["Stays"]);
    }
  },

  async "cycles that are asked for at once take turns"({ remote, link }) {
    const project = await link(ALL);
    await project.create({ title: "Once" });
    const runs = await Promise.all([project.sync(), project.sync(), project.sync()]);
    assert.deepEqual(runs.map(({ sent }) => sent).sort(), [0, 0, 1]);
    assert.deepEqual(remote.titles(), ["Once"]);
  },
};
