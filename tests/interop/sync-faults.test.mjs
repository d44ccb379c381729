import { faults } from "./sync/faults.mjs";
import { playWithEach } from "./sync/hub.mjs";
import { TRACKERS } from "./sync/remotes.mjs";

playWithEach("trackers fail", TRACKERS, faults);
