// Turns positions in the bundle into the author's files and lines.

const MAX_FRAMES = 8;

/**
 * The build writes the table. For each line of the bundle, it has triples of a column, a file's index and a line there.
 * @param {string} stack
 * @param {{files: string[], lines: string}} table
 */
export function sourceFrames(stack, { files, lines }) {
  const rows = lines.split(";");
  const frames = [];
  for (const [, line, column] of stack.matchAll(/user\.js:(\d+):(\d+)/g)) {
    const segments = (rows[line - 1] || "0").split(",").map((segment) => segment.split(" ").map(Number));
    const [, file, sourceLine] = segments.findLast(([start]) => start < Number(column)) ?? segments[0];
    if (files[file]) frames.push(`${files[file]}:${sourceLine}`);
  }
  // A deep stack in a library must not push out the author's own frames.
  const firstInLibrary = frames.find(isInLibrary);
  return [...new Set(frames)].filter((frame) => frame === firstInLibrary || !isInLibrary(frame)).slice(0, MAX_FRAMES);
}

const isInLibrary = (frame) => frame.includes("node_modules/");

export function describeError(error, table = globalThis.mortiseSourceTable) {
  if (typeof error?.stack !== "string") return `a value that is no Error was thrown: ${String(error)}`;
  const frames = table ? sourceFrames(error.stack, table) : [];
  return [`${error.name}: ${error.message}`, ...frames].join(", at ");
}
