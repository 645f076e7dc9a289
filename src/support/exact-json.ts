// JSON.parse rounds a number of more than 15 digits, such as an id from another system. What only passes through
// Howdah, on its way to the database or to a reader, keeps them. Node 20 has no JSON.rawJSON yet.

const MAY_BE_ROUNDED = /[\d.]{16}|\d[eE][+-]?\d{3}/;
const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g;
/** No text that is parsed can know it. */
const MARK = `exact-${crypto.getRandomValues(new Uint32Array(4)).join("-")}:`;
const MARKED = new RegExp(`"${MARK}([^"]*)"`, "g");

let isInUse = false;

/** As JSON.parse, but such a number becomes an object that only `stringifyExactly` understands. */
export function parseExactly(text: string): unknown {
  const plain: unknown = JSON.parse(text);
  if (!MAY_BE_ROUNDED.test(text)) return plain;
  const marked = text.replace(STRING_OR_NUMBER, (token) =>
    token.startsWith('"') || !MAY_BE_ROUNDED.test(token) || String(Number(token)) === token
      ? token
      : `"${MARK}${token}"`,
  );
  if (marked.length === text.length) return plain;
  isInUse = true;
  return JSON.parse(marked, (_key, value: unknown) =>
    typeof value === "string" && value.startsWith(MARK) ? { toJSON: () => value } : value,
  );
}

export function stringifyExactly(value: unknown, indent?: number): string {
  const text = JSON.stringify(value, null, indent);
  return isInUse && text ? text.replace(MARKED, "$1") : text;
}
