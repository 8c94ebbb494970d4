// JSON in which an integer past 2^53 is a bigint, and so keeps its digits.

/** An integer that a `number` cannot hold exactly is a `bigint`. */
export type Json = null | boolean | number | bigint | string | Json[] | JsonObject;
export type JsonObject = { [name: string]: Json };

/** Strings are matched too, so that the digits within them are passed over. */
const TOKENS = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g;
const INTEGER = /^-?[1-9]\d*$/;

/** Text that nobody else makes. `crypto.randomUUID` is missing from pages on plain HTTP. */
export function unique(prefix: string): string {
  const random = crypto.getRandomValues(new Uint8Array(12));
  // The time comes first, which keeps a server's index compact.
  return `${prefix}_${Date.now().toString(16).padStart(12, "0")}${hex(random)}`;
}

export function hex(bytes: Uint8Array): string {
  return Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join("");
}

/** As `JSON.parse`, but an integer past 2^53 becomes a `bigint`. */
export function parseJson(text: string): Json {
  const plain = JSON.parse(text);
  if (!/\d{16}/.test(text)) return plain;
  const mark = unique("bigint");
  const marked = text.replace(TOKENS, (token) =>
    INTEGER.test(token) && !Number.isSafeInteger(Number(token)) ? `"${mark}${token}"` : token,
  );
  return JSON.parse(marked, (_, value) =>
    typeof value === "string" && value.startsWith(mark) ? BigInt(value.slice(mark.length)) : value,
  );
}

/** As `JSON.stringify`, but it writes a `bigint`, and refuses what would silently become null or `{}`. */
export function stringifyJson(value: unknown): string {
  const mark = unique("bigint");
  const text = JSON.stringify(value ?? null, (name, member) => {
    const isLost =
      (typeof member === "number" && !Number.isFinite(member)) ||
      [Map, Set, Promise].some((type) => member instanceof type);
    if (isLost) throw new TypeError(`JSON has no form for ${member} at ${JSON.stringify(name)}`);
    return typeof member === "bigint" ? `${mark}${member}` : member;
  });
  if (text === undefined) throw new TypeError(`JSON has no form for a ${typeof value}`);
  return text.replace(new RegExp(`"${mark}(-?\\d+)"`, "g"), "$1");
}

export function isObject(value: unknown): value is JsonObject {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

/** The members of an object. PHP writes an empty one as `[]`, and anything else has none. */
export function members(value: Json | undefined): Partial<JsonObject> {
  return isObject(value) ? value : {};
}

export function items(value: Json | undefined): Json[] {
  return Array.isArray(value) ? value : [];
}

export function text(value: Json | undefined): string | undefined {
  return typeof value === "string" && value !== "" ? value : undefined;
}
