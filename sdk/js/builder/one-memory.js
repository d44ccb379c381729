// The server runs components with one memory. componentize-qjs adds a second, empty one: its module loader, which only
// the build calls, is replaced by a stub that traps, and the stub needs a memory to take strings.
//
// So the loader's type is changed to take the same core values as plain numbers, and the stub to one without a memory.
// This depends on the exact version of componentize-qjs in package.json.

const HEADER_BYTES = 8;
const COMPONENT_SECTION = 4;
const TYPE_SECTION = 7;

// (type (instance
//   (export "resolve" (func (param "a" u32) (param "b" u32) (param "c" u32) (param "d" u32) (param "e" u32)))
//   (export "load" (func (param "a" u32) (param "b" u32) (param "c" u32)))))
const LOADER_TYPE = Buffer.from(
  "01420401400501617901627901637901647901657901000400077265736f6c7665010001400301617901627901637901000400046c6f61640101",
  "hex",
);

// A component that exports an instance of that type as "local:init/module-loader". Both functions are `unreachable`.
const LOADER_STUB = Buffer.from(
  "AGFzbQ0AAQABPQBhc20BAAAAAQ8CYAV/f39/fwBgA39/fwADAwIAAQcSAgdyZXNvbHZlAAAEbG9hZAABCgkCAwAACwMAAAsCBAEA" +
    "AAAHFAFABQFheQFieQFjeQFkeQFleQEABg0BAAABAAdyZXNvbHZlCAYBAAAAAAAHDgFAAwFheQFieQFjeQEABgoBAAABAARsb2Fk" +
    "CAYBAAABAAEFFgEBAgAHcmVzb2x2ZQEAAARsb2FkAQELHgEAGGxvY2FsOmluaXQvbW9kdWxlLWxvYWRlcgUAAA==",
  "base64",
);

/** @param {Buffer} component */
export function withOneMemory(component) {
  const sections = readSections(component);
  const [engine, stub, ...others] = sections.filter(({ id }) => id === COMPONENT_SECTION);
  const engineSections = engine ? readSections(engine.content) : [];
  const loaderType = engineSections.find(({ id, content }) => id === TYPE_SECTION && content.includes("referrer"));
  if (!loaderType || !stub?.content.includes("local:init/module-loader") || others.length > 0) {
    throw new Error("componentize-qjs made a component of an unknown layout; install the version that the SDK names");
  }

  loaderType.content = LOADER_TYPE;
  engine.content = writeSections(engine.content, engineSections);
  stub.content = LOADER_STUB;
  return writeSections(component, sections);
}

/** Each section is an id, its size in LEB128, and its content. */
function readSections(component) {
  const sections = [];
  for (let offset = HEADER_BYTES; offset < component.length;) {
    const id = component[offset++];
    let size = 0;
    for (let shift = 0, byte = 0x80; byte & 0x80; shift += 7) {
      byte = component[offset++];
      size |= (byte & 0x7f) << shift;
    }
    sections.push({ id, content: component.subarray(offset, offset + size) });
    offset += size;
  }
  return sections;
}

function writeSections(original, sections) {
  const parts = sections.flatMap(({ id, content }) => [Buffer.from([id, ...leb128(content.length)]), content]);
  return Buffer.concat([original.subarray(0, HEADER_BYTES), ...parts]);
}

const leb128 = (number) => (number < 0x80 ? [number] : [(number & 0x7f) | 0x80, ...leb128(number >>> 7)]);
