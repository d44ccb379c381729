// The table. A result has `work`, `unit`, Mortise's `figure`, perhaps a `peer`'s and the `floor`'s, and `targets`.

const format = (figure, digits) => figure.toLocaleString("en", { maximumFractionDigits: digits });
export const count = (figure) => format(figure, 0);
const percent = (share) => `${count(share * 100)}%`;

export const timesPeer = (ratio, wanted, peer) => ({
  ratio: `${format(ratio, 2)}×`,
  text: `${wanted}× ${peer}`,
  met: ratio >= wanted,
});

export const shareOf = (ratio, wanted, what) => ({
  ratio: `${format(ratio * 100, 1)}%`,
  text: `${percent(wanted)} of ${what}`,
  met: ratio >= wanted,
});

/** A result whose target is a bound on the figure itself. */
export const bounded = (work, figure, most, unit, note) => ({
  work,
  unit,
  figure,
  note,
  targets: [{ text: `at most ${most} ${unit}`, met: figure <= most }],
});

function cells({ work, unit, figure, peer, floor, targets, failed }) {
  if (failed) return [work, "", "", "", "", "", "**failed**"];
  const show = (value) => (value === undefined ? "" : `${format(value, value < 100 ? 1 : 0)} ${unit}`);
  const each = (cell) => targets.flatMap((target) => cell(target) ?? []).join("; ");
  const verdicts = each(({ met }) => (met ? "met" : "**missed**"));
  return [work, show(figure), show(peer), show(floor), each(({ ratio }) => ratio), each(({ text }) => text), verdicts];
}

export function render(results) {
  const line = (row) => `| ${row.join(" | ")} |`;
  const notes = [...new Set(results.flatMap(({ note }) => note ?? []))];
  return [
    line(["Work", "Mortise", "Peer", "Floor", "Ratio", "Target", "Result"]),
    "|---|--:|--:|--:|--:|---|---|",
    ...results.map((result) => line(cells(result))),
    ...(notes.length > 0 ? ["", ...notes.map((note) => `- ${note}`)] : []),
  ].join("\n");
}
