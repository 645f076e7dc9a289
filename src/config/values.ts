// Each parser takes a value from code, a file, a flag or a variable. If it will not do, the parser
// throws an error whose message completes the sentence "The option …".

import { MAX_TIMER_MS } from "../support/clock.ts";
import { readClearDate } from "./clear-date.ts";

export type Parser<T> = (value: unknown) => T;

/** Milliseconds, or a phrase such as `500ms`, `30s` or `1h30m`. */
export type Duration = number | string;

function shown(value: unknown): string {
  if (typeof value === "string") return JSON.stringify(value);
  const isPlain = typeof value === "number" || typeof value === "boolean";
  return isPlain ? String(value) : `a value of type ${typeof value}`;
}

export function integer(min: number, max: number): Parser<number> {
  return (value) => {
    const number = typeof value === "string" && /^\s*-?\d+\s*$/.test(value) ? Number(value) : value;
    if (typeof number === "number" && Number.isInteger(number) && number >= min && number <= max) {
      return number;
    }
    throw new Error(`must be a whole number from ${min} to ${max}, not ${shown(value)}`);
  };
}

const UNIT_MS: Record<string, number> = {
  ms: 1,
  s: 1_000,
  m: 60_000,
  h: 3_600_000,
  d: 86_400_000,
  w: 604_800_000,
};
const DURATION_PART = /(\d+(?:\.\d+)?)(ms|[smhdw])/g;

/** The milliseconds in a phrase such as `1h30m`, or undefined if it is none. */
export function phraseToMs(phrase: string): number | undefined {
  if (phrase === "" || phrase.replace(DURATION_PART, "") !== "") return undefined;
  let total = 0;
  for (const [, amount, unit = ""] of phrase.matchAll(DURATION_PART)) {
    total += Number(amount) * (UNIT_MS[unit] ?? NaN);
  }
  return total;
}

export function duration(minMs: number, maxMs = MAX_TIMER_MS): Parser<number> {
  return (value) => {
    let ms = value;
    if (typeof value === "string") {
      const phrase = value.trim();
      ms = /^\d+$/.test(phrase) ? Number(phrase) : phraseToMs(phrase);
    }
    if (typeof ms !== "number" || Number.isNaN(ms)) {
      throw new Error(`must be a duration such as 500ms, 30s or 1h30m, not ${shown(value)}`);
    }
    if (ms < minMs || ms > maxMs) {
      throw new Error(
        `must be from ${minMs}ms to ${Math.floor(maxMs / 86_400_000)}d, not ${shown(value)}`,
      );
    }
    return ms;
  };
}

/** Whole megabytes, or a size such as `512MB` or `2Gi`. */
export const megabytes: Parser<number> = (value) => {
  const match = /^\s*(\d+(?:\.\d+)?)\s*(?:([mg])i?b?)?\s*$/i.exec(String(value));
  const size = match && Math.floor(Number(match[1]) * (match[2]?.toLowerCase() === "g" ? 1024 : 1));
  if (size !== null && size >= 16) return size;
  throw new Error(`must be a size of at least 16MB, such as 512MB or 2GB, not ${shown(value)}`);
};

export const boolean: Parser<boolean> = (value) => {
  const word = String(value).trim().toLowerCase();
  if (["true", "1", "yes", "on"].includes(word)) return true;
  if (["false", "0", "no", "off"].includes(word)) return false;
  throw new Error(`must be true or false, not ${shown(value)}`);
};

export const text: Parser<string> = (value) => {
  if (typeof value === "string" && value !== "" && !value.includes("\0")) return value;
  throw new Error(`must be some text, not ${shown(value)}`);
};

/** A list, or one text with commas. */
export const extensions: Parser<readonly string[]> = (value) => {
  const list = typeof value === "string" ? value.split(",").map((each) => each.trim()) : value;
  const isExtension = (each: unknown): each is string =>
    typeof each === "string" && /^\../.test(each);
  if (Array.isArray(list) && list.every(isExtension)) return list;
  throw new Error('must be a list of extensions, such as [".js", ".ts"]');
};

/** The name of a task, a queue or a schedule. */
export const shortText: Parser<string> = (value) => {
  const name = text(value);
  if (Array.from(name).length <= 128) return name;
  throw new Error("may have at most 128 characters");
};

export const schemaName: Parser<string> = (value) => {
  const name = text(value);
  if (Buffer.byteLength(name) <= 63) return name;
  throw new Error("must be at most 63 bytes long, or PostgreSQL would cut it short");
};

/** Never quotes the value, which may hold a password. */
export const connectionUrl: Parser<string> = (value) => {
  const url = typeof value === "string" ? value.trim() : "";
  if (/^[\w-]+$/.test(url)) return `postgres:///${url}`;
  // A URL may leave out its host, and name a socket in its query instead.
  const isUrl = /^(postgres(ql)?|pg):\/\//.test(url) && URL.canParse(url.replace("@/", "@host/"));
  if (isUrl || url.startsWith("socket:") || url.startsWith("/")) return url;
  throw new Error(
    "must be a URL such as postgres://user:password@host:5432/database, " +
      "with any special characters of the password percent-encoded",
  );
};

export interface Address {
  /** Without one, every interface. */
  readonly host: string | undefined;
  readonly port: number;
}

/** `HOST:PORT`, `[IPv6]:PORT`, `:PORT` for every interface, or `PORT` for loopback. */
export const address: Parser<Address> = (value) => {
  const match = /^(?:(?:\[([\da-f:.]+)\]|([\w.-]*)):)?(\d{1,5})$/i.exec(String(value).trim());
  const [, ipv6, name = "127.0.0.1", port] = match ?? [];
  if (Number(port) <= 65_535) return { host: ipv6 ?? (name || undefined), port: Number(port) };
  throw new Error(`must be HOST:PORT, such as 0.0.0.0:9464, not ${shown(value)}`);
};

export function between(min: number, max: number): Parser<number> {
  return (value) => {
    if (typeof value === "number" && value >= min && value <= max) return value;
    throw new Error(`must be a number from ${min} to ${max}, not ${shown(value)}`);
  };
}

export function oneOf<const Word extends string>(words: readonly Word[]): Parser<Word> {
  return (value) => {
    const word = words.find((each) => each === value);
    if (word !== undefined) return word;
    throw new Error(`must be one of ${words.join(", ")}, not ${shown(value)}`);
  };
}

/** A time that is kept in the database, and so may be longer than a timer's. */
export const period: Parser<number> = duration(0, 3_650 * 86_400_000);

/** Keys joined by dots, as in `customer.id`. */
export const payloadPath: Parser<string[]> = (value) => {
  if (typeof value === "string" && /^[\p{L}\p{N}_$-]+(\.[\p{L}\p{N}_$-]+)*$/u.test(value)) {
    return value.split(".");
  }
  throw new Error(`must be a path into the payload, such as "customer.id", not ${shown(value)}`);
};

/** Never quotes the value, which may hold a password. */
export const redisUrl: Parser<string> = (value) => {
  if (typeof value === "string" && /^rediss?:\/\//.test(value) && URL.canParse(value)) return value;
  throw new Error("must be a URL such as redis://host:6379");
};

/** Paths of modules, or the objects themselves. A text may hold several paths, with commas. */
export const modules: Parser<readonly (string | object)[]> = (value) => {
  const list = typeof value === "string" ? value.split(",").map((each) => each.trim()) : value;
  const isEntry = (each: unknown): each is string | object =>
    Boolean(each) && (typeof each === "string" || typeof each === "object");
  if (Array.isArray(list) && list.every(isEntry)) return list;
  throw new Error("must be a list of module paths or objects");
};

/** Also a date of Day.js or Moment, or of another realm. */
function isDateLike(value: unknown): value is Date {
  return typeof (value as Partial<Date> | null | undefined)?.toISOString === "function";
}

export const date: Parser<Date> = (value) => {
  const parsed =
    typeof value === "string"
      ? readClearDate(value)
      : isDateLike(value) && new Date(value.valueOf());
  if (parsed && !Number.isNaN(parsed.getTime())) return parsed;
  throw new Error(
    "must be a valid date that can be read in only one way, such as 2027-03-04 or 2027-03-04T09:00Z",
  );
};

/** Never quotes the value. White space around it, as a file or a Secret often has, is dropped. */
export const token: Parser<string> = (value) => {
  if (typeof value === "string" && /^[!-~]+( +[!-~]+)*$/.test(value.trim())) return value.trim();
  throw new Error("must be printable ASCII, so that it fits in a header");
};
