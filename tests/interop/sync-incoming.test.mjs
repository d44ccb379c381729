import { playWithEach } from "./sync/hub.mjs";
import { incoming } from "./sync/incoming.mjs";
import { TRACKERS } from "./sync/remotes.mjs";

playWithEach("changes come in", TRACKERS, incoming);
