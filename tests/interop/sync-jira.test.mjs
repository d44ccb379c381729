import { playWithEach } from "./sync/hub.mjs";
import { ofJira } from "./sync/jira.mjs";
import { JIRAS } from "./sync/remotes.mjs";

playWithEach("Jira's own features", JIRAS, ofJira);
