// Enough of JQL to run a connector's searches and a project's filter, with Jira's precedence: NOT, AND, OR.

import { refuse } from "./refusals.mjs";

const TOKEN = /\s*(?:"((?:[^"\\]|\\.)*)"|'((?:[^'\\]|\\.)*)'|(!=|>=|<=|!~|&&|\|\||[=<>~(),!])|([\p{L}\d_.-]+))/uy;
const UNITS = { m: 60_000, h: 3_600_000, d: 86_400_000, w: 604_800_000 };
const COMPARISONS = {
  "=": (a, b) => a === b,
  "!=": (a, b) => a !== b,
  "<": (a, b) => a < b,
  "<=": (a, b) => a <= b,
  ">": (a, b) => a > b,
  ">=": (a, b) => a >= b,
};

const names = (thing) => (thing ? [thing.id, thing.key, thing.name, thing.accountId].filter(Boolean) : []);
/** The words by which an issue's value can be named. None means that it is empty. */
const WORDS = {
  project: (issue) => names(issue.project),
  id: (issue) => [`${issue.id}`, issue.key],
  status: (issue) => names(issue.status),
  statuscategory: (issue) => names(issue.status.statusCategory).map(String),
  issuetype: (issue) => names(issue.issuetype),
  labels: (issue) => issue.labels,
  component: (issue) => issue.components.flatMap(names),
  assignee: (issue) => names(issue.assignee),
  reporter: (issue) => names(issue.reporter),
  creator: (issue) => names(issue.creator),
  level: (issue) => (issue.security ? [issue.security] : []),
};
const ALIASES = {
  key: "id",
  issuekey: "id",
  issue: "id",
  type: "issuetype",
  updateddate: "updated",
  createddate: "created",
};

const mistake = (message) => refuse(400, `Error in the JQL Query: ${message}`);

function tokenize(jql) {
  const tokens = [];
  for (TOKEN.lastIndex = 0; TOKEN.lastIndex < jql.trimEnd().length;) {
    const at = TOKEN.lastIndex;
    const [, double, single, mark, word] = TOKEN.exec(jql) ?? mistake(`Unexpected character after position ${at}.`);
    const quoted = (double ?? single)?.replace(/\\(.)/g, "$1");
    tokens.push({ text: quoted ?? mark ?? word, isQuoted: quoted !== undefined, isMark: Boolean(mark) });
  }
  return tokens;
}

/** A quoted date has minutes at most, in the caller's zone. Only a bare number is epoch milliseconds. */
function timeOf(jira, { text, isQuoted }) {
  if (!isQuoted && /^\d+$/.test(text)) return Number(text);
  const [, count, unit] = /^(-?\d+)([mhdw])$/.exec(text) ?? [];
  if (unit) return jira.now() + count * UNITS[unit];
  const [, ...parts] = /^(\d{4})[-/](\d\d?)[-/](\d\d?)(?: (\d\d?):(\d\d))?$/.exec(text) ?? [];
  if (parts.length === 0) refuse(400, `Date value '${text}' is invalid. Valid formats include: 'yyyy-MM-dd HH:mm'.`);
  const [year, month, day, hour, minute] = parts.map((part) => Number(part ?? 0));
  return Date.UTC(year, month - 1, day, hour, minute) - jira.utcOffset * 60_000;
}

/** Gives {filter, order: [name, compare], isBounded}. With `isStrict`, a project or an issue must exist. */
export function parseJql(jira, jql, { user, isStrict }) {
  const tokens = tokenize(jql);
  const sees = (...words) => tokens.length > 0 && !tokens[0].isQuoted && words.includes(tokens[0].text.toLowerCase());
  const take = (...words) => (sees(...words) ? tokens.shift().text.toLowerCase() : undefined);
  const unexpected = (what) => mistake(`Expecting ${what} but got '${tokens[0]?.text ?? "the end of the query"}'.`);
  const expect = (...words) => take(...words) ?? unexpected(`'${words[0]}'`);
  const word = (what) =>
    tokens[0] && !tokens[0].isMark && !sees("and", "or", "order") ? tokens.shift() : unexpected(what);
  const several = (parse, ...separators) => {
    const parts = [parse()];
    while (take(...separators)) parts.push(parse());
    return parts;
  };

  function value() {
    const token = word("a value");
    if (token.isQuoted || !take("(")) return token;
    expect(")");
    const result = { currentuser: user?.accountId ?? "anonymous", now: `${jira.now()}` }[token.text.toLowerCase()];
    return { text: result ?? refuse(400, `Unable to find JQL function '${token.text}()'.`) };
  }

  function field() {
    const name = word("a field name").text.toLowerCase();
    return ALIASES[name] ?? name;
  }

  function requireKnown(name, text) {
    const isKnown = {
      project: () => jira.canSee(user) && jira.projects.some((one) => names(one).includes(text.toUpperCase())),
      id: () => jira.issues.has(jira.keys.get(text.toUpperCase())?.id ?? Number(text)),
    }[name];
    if (isKnown?.() === false) refuse(400, `The value '${text}' does not exist for the field '${name}'.`);
  }

  function membership(name, operator) {
    const wordsOf =
      WORDS[name] ?? refuse(400, `Field '${name}' does not exist or you do not have permission to view it.`);
    if (operator === "is") {
      const wantsEmpty = !take("not");
      expect("empty", "null");
      return (issue) => (wordsOf(issue).length === 0) === wantsEmpty;
    }
    if (operator === "not") expect("in");
    const isList = ["in", "not"].includes(operator) && expect("(");
    const wanted = new Set((isList ? several(value, ",") : [value()]).map(({ text }) => text.toLowerCase()));
    if (isList) expect(")");
    if (isStrict) for (const text of wanted) requireKnown(name, text);
    const has = (issue) => wordsOf(issue).some((text) => wanted.has(text.toLowerCase()));
    // A negation does not match an empty field.
    return ["=", "in"].includes(operator) ? has : (issue) => wordsOf(issue).length > 0 && !has(issue);
  }

  function clause() {
    if (take("not", "!")) {
      const inner = clause();
      return (issue) => !inner(issue);
    }
    if (take("(")) {
      const inner = anyOf();
      expect(")");
      return inner;
    }
    const name = field();
    if (name === "summary") {
      const [wantsIt, { text }] = [expect("~", "!~") === "~", value()];
      return (issue) => issue.summary.toLowerCase().includes(text.toLowerCase()) === wantsIt;
    }
    if (["created", "updated"].includes(name) || (name === "id" && sees("<", "<=", ">", ">="))) {
      const [holds, given] = [COMPARISONS[expect(...Object.keys(COMPARISONS))], value()];
      const bound = name === "id" ? Number(given.text) : timeOf(jira, given);
      return (issue) => holds(issue[name], bound);
    }
    return membership(name, expect("=", "!=", "in", "not", "is"));
  }

  function allOf() {
    const parts = several(clause, "and", "&&");
    return (issue) => parts.every((part) => part(issue));
  }

  function anyOf() {
    const parts = several(allOf, "or", "||");
    return (issue) => parts.some((part) => part(issue));
  }

  function sortKey() {
    const name = sees("key", "issuekey") ? field() && "number" : field();
    if (!["id", "number", "created", "updated"].includes(name)) refuse(400, `Not able to sort using field '${name}'.`);
    const isTime = ["created", "updated"].includes(name);
    return [name, (take("asc", "desc") ?? (isTime ? "desc" : "asc")) === "asc" ? 1 : -1];
  }

  const isBounded = tokens.length > 0 && !sees("order");
  const filter = isBounded ? anyOf() : () => true;
  // Ties come newest first, whatever the direction.
  const keys = [...(take("order") && expect("by") ? several(sortKey, ",") : []), ["id", -1]];
  if (tokens.length > 0) unexpected("either 'OR' or 'AND'");
  const compare = (a, b) => keys.reduce((result, [name, sign]) => result || sign * (a[name] - b[name]), 0);
  return { filter, order: [keys.join(), compare], isBounded };
}
