// The command line, as its own help describes it.

import { execFileSync } from "node:child_process";

import { binary } from "../support/mortise.mjs";

/** The entries under a heading of the help, each on one line. */
function entries(help, heading) {
  const section = new RegExp(`^${heading}:\\n((?:(?:  .*)?\\n)*)`, "m").exec(help)?.[1] ?? "";
  const found = section.split(/\n(?= {2,6}\S)/).map((entry) => entry.trim().replace(/\s*\n\s*/g, "  "));
  return found.filter(Boolean);
}

/** Each spelling of an option or an argument, its default, and each value that it lists. */
function forms(entry, spellings) {
  const preset = /\[default: (.*?)\]/.exec(entry)?.[1];
  const values = /\[possible values: (.*?)\]/.exec(entry)?.[1].split(", ") ?? [];
  const name = spellings.at(-1).replace(" VALUE", "");
  return [
    ...spellings,
    ...values.map((one) => `${name} ${one}`),
    ...(preset ? [`${name} is ${preset} by default`] : []),
  ];
}

function optionForms(entry) {
  const [head] = entry.split("  ");
  const spellings = head.match(/(?<!\S)--?[\w-]+/g).map((flag) => (head.includes("<") ? `${flag} VALUE` : flag));
  return forms(entry, spellings);
}

/** For each command, what it `takes` and which of that it `requires`. Arguments go by their place. */
export function commands(path = []) {
  const help = execFileSync(binary, [...path, "-h"], { encoding: "utf8" });
  const positional = entries(help, "Arguments").map((entry, index) => [entry, `argument ${index + 1}`]);
  const takes = [
    ...positional.flatMap(([entry, name]) => forms(entry, [name])),
    ...entries(help, "Options").flatMap(optionForms),
  ];
  const requires = [
    ...positional.filter(([entry]) => entry.startsWith("<")).map(([, name]) => name),
    ...(/^Usage: .*/m.exec(help)[0].match(/(?<= )--[\w-]+|<COMMAND>/g) ?? []),
  ];
  const below = entries(help, "Commands").map((entry) => entry.split(" ")[0]);
  const others = below.filter((name) => name !== "help").map((name) => commands([...path, name]));
  return Object.assign({ [["mortise", ...path].join(" ")]: { takes, requires } }, ...others);
}

export function commandBreaks(old, now) {
  const lacking = (these, those) => these.filter((one) => !those.includes(one));
  return Object.entries(old).flatMap(([name, { takes, requires }]) => {
    if (!now[name]) return [`${name} is gone`];
    return [
      ...lacking(takes, now[name].takes).map((form) => `${name}: "${form}" is gone`),
      ...lacking(now[name].requires, requires).map((form) => `${name}: ${form} is newly required`),
    ];
  });
}
