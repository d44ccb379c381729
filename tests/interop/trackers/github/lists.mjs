// How GitHub pages its lists, and where it stops.

import { cursorOf, indexAfter, readCursor } from "../search-index.mjs";
import { Reply, fail } from "../stand-in.mjs";
import { issueView } from "./views.mjs";

/** How far page numbers reach: into a repository's issues, and into any other list. */
const [ISSUES_BY_NUMBER, OTHERS_BY_NUMBER] = [1000, 30_000];

export const invalid = (resource, field, code = "invalid") =>
  new Reply(422, { message: "Validation Failed", errors: [{ resource, field, code }], status: "422" });
const tooFar = () =>
  new Reply(422, { message: "Pagination with the page parameter is not supported for large datasets." });

const paging = ({ page, per_page }) => [Math.max(Number(page) || 1, 1), Math.min(Number(per_page) || 30, 100)];

/** A link names the repository by its id, and there is none to the last page. */
function page(repo, { url }, items, next) {
  if (!next) return new Reply(200, items);
  const link = new URL(url);
  link.pathname = url.pathname.replace(/\/repos\/[^/]+\/[^/]+/, `/repositories/${repo.id}`);
  for (const [name, value] of Object.entries(next)) link.searchParams.set(name, value);
  return new Reply(200, items, { link: `<${link}>; rel="next"` });
}

export function changedSince(hub, { since }) {
  if (since === undefined) return () => true;
  const time = /^\d{4}-\d\d-\d\dT/.test(since) ? Math.floor(Date.parse(since) / 1000) * 1000 : NaN;
  if (Number.isNaN(time)) fail(invalid("Issue", "since"));
  return ({ updated }) => updated > time || (updated === time && hub.sinceIsInclusive);
}

export function order(sort, direction) {
  const [key, sign] = [sort === "updated" ? "updated" : "created", direction === "asc" ? 1 : -1];
  return [`${key} ${sign}`, (a, b) => sign * (a[key] - b[key] || a.id - b.id)];
}

export function numberedPage(repo, request, all, view) {
  const [number, size] = paging(request.query);
  if ((number - 1) * size >= OTHERS_BY_NUMBER) return tooFar();
  const hasMore = number * size < Math.min(all.length, OTHERS_BY_NUMBER);
  return page(repo, request, all.slice((number - 1) * size, number * size).map(view), hasMore && { page: number + 1 });
}

export function issuesPage(hub, repo, request) {
  const { state = "open", sort, direction, since, creator, labels, after } = request.query;
  if (!["open", "closed", "all"].includes(state)) return invalid("Issue", "state");
  const [isRecent, ordering] = [changedSince(hub, request.query), order(sort, direction)];
  const wanted = labels
    ? labels
        .toLowerCase()
        .split(",")
        .map((name) => repo.labels.get(name))
    : [];
  const passes = (issue) =>
    isRecent(issue) &&
    (state === "all" || issue.state === state) &&
    (!creator || issue.author?.login.toLowerCase() === creator.toLowerCase()) &&
    wanted.every((label) => issue.labels.includes(label));
  const all = repo.index.list([JSON.stringify([state, since, creator, labels]), passes], ordering);

  const [number, size] = paging(request.query);
  const place = after && (readCursor(after) ?? fail(invalid("Issue", "after")));
  const start = place ? indexAfter(all, place, ordering[1]) : (number - 1) * size;
  if (!place && start >= ISSUES_BY_NUMBER) return tooFar();
  const items = all.slice(start, start + size);
  const next = start + size < all.length && { page: number + 1, after: cursorOf(items.at(-1)) };
  return page(
    repo,
    request,
    items.map((issue) => issueView(hub, issue, request.version)),
    next,
  );
}
