// Numbers and ids as people read them.

const units = ["B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"];
const rounded = (value) => value.toLocaleString("en", { maximumFractionDigits: value < 100 ? 1 : 0 });

/** Null is the server's "unlimited". */
export function size(bytes) {
  if (bytes === null) {
    return "unlimited";
  }
  const power = bytes < 1 ? 0 : Math.floor(Math.log2(bytes) / 10);
  return `${rounded(bytes / 1024 ** power)} ${units[power]}`;
}

export const count = (value) => value.toLocaleString("en");
export const counted = (value, noun) => `${count(value)} ${noun}${value === 1 ? "" : "s"}`;
export const percent = (part) => `${rounded(Math.floor(part * 1000) / 10)}%`;
// A message may start with a name, whose case matters.
export const sentence = (text) => `${text.replace(/^(?=(the|this|only|an?|send) )./, (first) => first.toUpperCase())}.`;

const compact = new Intl.NumberFormat("en", { notation: "compact", maximumFractionDigits: 1 });
export const rate = (value) => `${compact.format(value)}/s`;

export function duration(seconds) {
  const spans = [[86400, "d"], [3600, "h"], [60, "min"]];
  const [span, unit] = spans.find(([least]) => seconds >= 2 * least) ?? [1, "s"];
  return `${rounded(seconds / span)} ${unit}`;
}

const utf8 = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });
const escaped = (code) =>
  code < 256 ? `\\x${code.toString(16).padStart(2, "0")}` : `\\u{${code.toString(16)}}`;

/** An id's bytes as text, with escapes for those that are not UTF-8, are invisible or would reorder a line. */
export function readable(hex) {
  if (hex === "") {
    return "(empty)";
  }
  const bytes = Uint8Array.from(hex.match(/../g), (pair) => parseInt(pair, 16));
  try {
    return utf8.decode(bytes).replace(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, (one) => escaped(one.codePointAt(0)));
  } catch {
    return Array.from(bytes, (byte) => (byte >= 32 && byte < 127 ? String.fromCharCode(byte) : escaped(byte)))
      .join("");
  }
}
