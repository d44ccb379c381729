import { playWithEach } from "./sync/hub.mjs";
import { relay } from "./sync/relay.mjs";
import { JIRAS } from "./sync/remotes.mjs";

playWithEach("a relay with GitHub", JIRAS, relay);
