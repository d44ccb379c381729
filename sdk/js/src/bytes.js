// Text, bytes and randomness.

/** @param {string | ArrayBuffer | ArrayBufferView} data */
export function toBytes(data) {
  if (typeof data === "string") return new TextEncoder().encode(data);
  if (ArrayBuffer.isView(data)) return new Uint8Array(data.buffer, data.byteOffset, data.byteLength);
  if (data instanceof ArrayBuffer) return new Uint8Array(data);
  throw new TypeError("expected a string or bytes");
}

/** @param {Uint8Array} bytes */
export const toText = (bytes) => new TextDecoder().decode(bytes);

/** @param {Uint8Array} bytes */
export const base64 = (bytes) => btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join(""));

/** @param {Uint8Array} bytes */
export const base64Url = (bytes) => base64(bytes).replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");

export const randomToken = () => base64Url(crypto.getRandomValues(new Uint8Array(32)));

/**
 * The loop runs over the whole guess, so the time taken does not say how much of it was right.
 * @param {string} secret
 * @param {string} guess
 */
export function secretMatches(secret, guess) {
  if (typeof secret !== "string" || typeof guess !== "string") return false;
  let difference = secret.length ^ guess.length;
  for (let index = 0; index < guess.length; index++) {
    difference |= guess.charCodeAt(index) ^ secret.charCodeAt(index % secret.length);
  }
  return difference === 0;
}
