import { playWithEach } from "./sync/hub.mjs";
import { outgoing } from "./sync/outgoing.mjs";
import { TRACKERS } from "./sync/remotes.mjs";

playWithEach("changes go out", TRACKERS, outgoing);
