// Numbers and ids as people read them.

const units = ["B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"];
const rounded = (value) => value.toLocaleString("en", { maximumFractionDigits: value < 100 ? 1 : 0 });

/** As the command prints it. Null is the server's "unlimited". */
export function size(bytes) {
  if (bytes === null) {
    return "unlimited";
  }
  const power = units.findIndex((unit, index) => bytes / 1024 ** index < 1023.95);
  const value = bytes / 1024 ** power;
  return `${Number.isInteger(value) ? value : (Math.round(value * 10) / 10).toFixed(1)} ${units[power]}`;
}

/** A setting's value, in which the server gives a size to the byte unless it is round. */
export const settingText = (text) => text.replace(/^(\d+) B$/, (all, bytes) => size(Number(bytes)));

export const count = (value) => value.toLocaleString("en");
export const counted = (value, noun) => `${count(value)} ${noun}${value === 1 ? "" : "s"}`;
export const percent = (part) => `${rounded(Math.floor(part * 1000) / 10)}%`;
// A message may start with a name, whose case matters.
export const sentence = (text) => `${text.replace(/^(?=(the|this|only|an?) )./, (first) => first.toUpperCase())}.`;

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

/** Text, with escapes for what is invisible or would reorder a line. */
export const tidy = (text) => text.replace(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, (one) => escaped(one.codePointAt(0)));

/** An id's bytes as text, with escapes for those that are not UTF-8 as well. */
export function readable(hex) {
  if (hex === "") {
    return "(empty)";
  }
  const bytes = Uint8Array.from(hex.match(/../g), (pair) => parseInt(pair, 16));
  try {
    return tidy(utf8.decode(bytes));
  } catch {
    return Array.from(bytes, (byte) => (byte >= 32 && byte < 127 ? String.fromCharCode(byte) : escaped(byte)))
      .join("");
  }
}

/** What people call a study, or else the group's id. */
export function titleOf(group) {
  const words = [group.modality, group.description, group.date].filter(Boolean);
  return words.length > 0 ? tidy(words.join(" · ")) : readable(group.group_hex);
}
