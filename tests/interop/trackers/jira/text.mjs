// Rich text. It is kept as it was written, as wiki markup or as ADF, and converted for the other API version.
// As in Jira the conversion loses things, but here it knows only paragraphs, headings, code and bold.

import { refuseField } from "./refusals.mjs";

const LONGEST = 32_767;
const INLINE = ["text", "hardBreak", "mention", "emoji", "inlineCard", "status", "date", "mediaInline", "placeholder"];
const BLOCKS = [
  ...["paragraph", "heading", "codeBlock", "blockquote", "bulletList", "orderedList", "rule", "panel", "table"],
  ...["mediaSingle", "mediaGroup", "taskList", "decisionList", "expand", "blockCard", "embedCard"],
  ...["nestedExpand", "layoutSection", "extension", "bodiedExtension"],
];
const LISTS = ["paragraph", "bulletList", "orderedList", "codeBlock", "mediaSingle"];
/** What each node may hold. One that is not here is not looked into. */
const CHILDREN = {
  doc: BLOCKS,
  paragraph: INLINE,
  heading: INLINE,
  codeBlock: ["text"],
  blockquote: [...LISTS, "mediaGroup"],
  bulletList: ["listItem"],
  orderedList: ["listItem"],
  listItem: [...LISTS, "taskList"],
  table: ["tableRow"],
  tableRow: ["tableCell", "tableHeader"],
  tableCell: BLOCKS,
  tableHeader: BLOCKS,
};
const NEVER_EMPTY = ["blockquote", "bulletList", "orderedList", "listItem", "table", "tableCell", "tableHeader"];
const MARKS = [
  "strong",
  "em",
  "strike",
  "underline",
  "code",
  "link",
  "subsup",
  "textColor",
  "backgroundColor",
  "annotation",
];

function isValid({ type, text, marks = [], content = [] }) {
  if (type === "text") {
    const allowed = marks.some((mark) => mark.type === "code") ? ["code", "link", "annotation"] : MARKS;
    return typeof text === "string" && text !== "" && marks.every((mark) => allowed.includes(mark.type));
  }
  if (content.length === 0) return !NEVER_EMPTY.includes(type);
  return !CHILDREN[type] || content.every((child) => CHILDREN[type].includes(child?.type) && isValid(child));
}

/** The text to keep, or null if it is empty. Version 3 takes only ADF, whose length is that of its JSON. */
export function checkedText(field, value, version) {
  if (value === null || value === undefined) return null;
  if (version === 2 && typeof value !== "string") refuseField(field, "Operation value must be a string");
  if (
    version === 3 &&
    !(value.type === "doc" && value.version === 1 && Array.isArray(value.content) && isValid(value))
  ) {
    refuseField(field, "Operation value must be an Atlassian Document (see the Atlassian Document Format)");
  }
  if ((version === 3 ? JSON.stringify(value) : value).length > LONGEST) {
    refuseField(field, "The entered text is too long. It exceeds the allowed limit of 32,767 characters.");
  }
  return (value.content ?? value).length === 0 ? null : value;
}

export function toWiki(node) {
  if (node === null || node === undefined || typeof node === "string") return node ?? null;
  const inner = (separator) => (node.content ?? []).map(toWiki).join(separator);
  const has = (type) => node.marks?.some((mark) => mark.type === type);
  switch (node.type) {
    case "text":
      return has("code") ? `{{${node.text}}}` : has("strong") ? `*${node.text}*` : node.text;
    case "hardBreak":
      return "\n";
    case "paragraph":
      return inner("");
    case "heading":
      return `h${node.attrs.level}. ${inner("")}`;
    case "codeBlock":
      return `{code}\n${inner("")}\n{code}`;
    default:
      return node.attrs?.text ?? node.attrs?.url ?? inner("\n\n");
  }
}

function inline(line) {
  const pieces = line.split(/(\n|\{\{.+?\}\}|\B\*\S[^*\n]*\*\B)/);
  return pieces.flatMap((piece, at) => {
    if (at % 2 === 0) return piece ? { type: "text", text: piece } : [];
    if (piece === "\n") return { type: "hardBreak" };
    const [type, edge] = piece.startsWith("*") ? ["strong", 1] : ["code", 2];
    return { type: "text", text: piece.slice(edge, -edge), marks: [{ type }] };
  });
}

export function toAdf(text) {
  if (typeof text !== "string") return text ?? null;
  const content = text.split(/\{code(?::\w+)?\}\n?([^]+?)\n?\{code\}/).flatMap((part, at) => {
    if (at % 2 === 1) return { type: "codeBlock", content: [{ type: "text", text: part }] };
    const blocks = part.split(/\n{2,}/).map((block) => block.trim());
    return blocks.filter(Boolean).map((block) => {
      const [, level, title] = /^h([1-6])\. (.*)$/.exec(block) ?? [];
      if (!level) return { type: "paragraph", content: inline(block) };
      return { type: "heading", attrs: { level: Number(level) }, content: inline(title) };
    });
  });
  return { type: "doc", version: 1, content };
}
