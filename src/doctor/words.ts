import { unescape } from "node:querystring";

import type { Settings } from "../config/settings.ts";
import { messageOf } from "../support/errors.ts";
import { printable } from "../support/printable.ts";

const MAX_LISTED = 5;
const MAX_ERROR_LENGTH = 300;

/** With no line break, so that a name cannot pose as a line of the report. */
function oneLine(text: string): string {
  return printable(text).replace(/[\t\n\u2028\u2029]/g, "\uFFFD");
}

/** A user's name for something, as a sentence shows it. */
export function named(name: string): string {
  return `"${oneLine(name)}"`;
}

export function listed(names: readonly string[]): string {
  const rest = names.length - MAX_LISTED;
  const shown = [...names.slice(0, MAX_LISTED).map(named), ...(rest > 0 ? [`${rest} more`] : [])];
  return new Intl.ListFormat("en-GB").format(shown);
}

export function amount(count: number, noun: string): string {
  return `${Math.round(count).toLocaleString("en")} ${noun}${Math.round(count) === 1 ? "" : "s"}`;
}

export function span(seconds: number): string {
  const units = [
    ["day", 86_400],
    ["hour", 3_600],
    ["minute", 60],
  ] as const;
  const [unit, size] = units.find(([, each]) => seconds >= 2 * each) ?? ["second", 1];
  return amount(Math.floor(seconds / size), unit);
}

export const MEGABYTE = 1024 * 1024;

export function megabytes(bytes: number): string {
  return `${Math.round(bytes / MEGABYTE).toLocaleString("en")} MB`;
}

/** An error's text, less any password: a server may quote the command that it refuses. */
export function reasonOf(error: unknown, settings: Settings): string {
  const text = passwordsOf(settings).reduce(
    (rest, password) => rest.replaceAll(password, "***"),
    messageOf(error),
  );
  return oneLine(text.replace(/\s+/g, " ").slice(0, MAX_ERROR_LENGTH)).replace(/[. ]+$/, "");
}

function passwordsOf({ connectionString, listenConnection, redis }: Settings): string[] {
  const written = [connectionString, listenConnection, redis].flatMap((url = "") => [
    /^\w+:\/\/[^:/]*:(.*)@/.exec(url)?.[1] ?? "",
    /[?&]password=([^&]*)/.exec(url)?.[1] ?? "",
  ]);
  const decoded = written.map((each) => unescape(each));
  return [...written, ...decoded, process.env.PGPASSWORD ?? ""].filter(Boolean);
}
