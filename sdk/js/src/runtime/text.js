// UTF-8. The engine's URI functions do the work, which is much faster than a loop in JavaScript.

/** One character that is well-formed, or else the longest start of one (Unicode §3.9), in a string of bytes. */
const SEQUENCE = new RegExp(
  "[\\xc2-\\xdf][\\x80-\\xbf]?" +
    "|(?:\\xe0[\\xa0-\\xbf]|\\xed[\\x80-\\x9f]|[\\xe1-\\xec\\xee\\xef][\\x80-\\xbf])[\\x80-\\xbf]?" +
    "|(?:\\xf0[\\x90-\\xbf]|\\xf4[\\x80-\\x8f]|[\\xf1-\\xf3][\\x80-\\xbf])[\\x80-\\xbf]{0,2}" +
    "|[\\x80-\\xff]",
  "g",
);
const CHUNK_BYTES = 8192;

function decodeOrReplace(sequence) {
  try {
    return decodeURIComponent(escape(sequence));
  } catch {
    return "\ufffd";
  }
}

export class TextEncoder {
  encoding = "utf-8";

  encode(text = "") {
    return Uint8Array.fromBase64(btoa(unescape(encodeURIComponent(String(text).toWellFormed()))));
  }
}

export class TextDecoder {
  encoding = "utf-8";

  constructor(label = "utf-8", { fatal = false, ignoreBOM = false } = {}) {
    if (!/^utf-?8$/i.test(label)) throw new RangeError(`a plugin can decode only UTF-8, not ${label}`);
    this.fatal = fatal;
    this.ignoreBOM = ignoreBOM;
  }

  decode(data = new Uint8Array(), { stream = false } = {}) {
    if (stream) throw new TypeError("a plugin cannot decode text as a stream");
    const bytes = ArrayBuffer.isView(data)
      ? new Uint8Array(data.buffer, data.byteOffset, data.byteLength)
      : new Uint8Array(data);
    let binary = "";
    for (let start = 0; start < bytes.length; start += CHUNK_BYTES) {
      binary += String.fromCharCode.apply(null, bytes.subarray(start, start + CHUNK_BYTES));
    }

    let text;
    try {
      text = decodeURIComponent(escape(binary));
    } catch {
      if (this.fatal) throw new TypeError("the data is not UTF-8");
      text = binary.replace(SEQUENCE, decodeOrReplace);
    }
    return text.startsWith("\ufeff") && !this.ignoreBOM ? text.slice(1) : text;
  }
}
