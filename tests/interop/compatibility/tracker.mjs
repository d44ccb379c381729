// The tracker that the frozen data was synced with. A later test builds it again, to go on syncing.

import { GitHub } from "../trackers/github.mjs";

export const TOKENS = { service: "token-of-the-service", human: "token-of-octavia" };

export async function frozenTracker(t) {
  const hub = await GitHub.start(t, { enterprise: true });
  const users = { [TOKENS.service]: hub.service, [TOKENS.human]: hub.human };
  hub.grantOf = (token) => users[token] && { user: users[token] };
  const repo = hub.addRepo("example/website");
  const issues = [
    { title: "Broken link", labels: ["bug"], assignees: [hub.human], comments: ["Still broken – schön 🙂"] },
    { title: "Old logo", state: "closed" },
  ];
  return { hub, issues: hub.seed(repo, issues.length, (n) => issues[n]) };
}
