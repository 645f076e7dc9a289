import { integer, phraseToMs, text } from "../config/values.ts";
import type { Parser } from "../config/values.ts";
import { messageOf } from "../support/errors.ts";
import { didYouMean } from "../support/nearest-name.ts";
import type { CronItemOptions, ParsedCronItemOptions } from "./types.ts";
import { Zone } from "./zone.ts";

const SMALLINT_MAX = 32_767;

const period: Parser<number> = (value) => {
  const ms = typeof value === "string" ? phraseToMs(value) : value;
  if (typeof ms === "number" && ms >= 0) return ms;
  throw new Error(`must be a period such as 30m or 1w2d, not "${String(value)}"`);
};

const jobKeyMode: Parser<string> = (value) => {
  if (value === "replace" || value === "preserve_run_at") return value;
  throw new Error(`must be replace or preserve_run_at, not "${String(value)}"`);
};

const timeZone: Parser<string> = (value) => {
  const name = text(value);
  try {
    new Zone(name);
    return name;
  } catch {
    const hint = didYouMean(name, Intl.supportedValuesOf("timeZone"));
    throw new Error(`must be a time zone such as Europe/Paris, not "${name}"${hint && `.${hint}`}`);
  }
};

const OPTIONS: { key: keyof CronItemOptions; inCrontab: string; parse: Parser<unknown> }[] = [
  { key: "backfillPeriod", inCrontab: "fill", parse: period },
  { key: "maxAttempts", inCrontab: "max", parse: integer(1, SMALLINT_MAX) },
  { key: "queueName", inCrontab: "queue", parse: text },
  { key: "priority", inCrontab: "priority", parse: integer(-SMALLINT_MAX - 1, SMALLINT_MAX) },
  { key: "jobKey", inCrontab: "jobKey", parse: text },
  { key: "jobKeyMode", inCrontab: "jobKeyMode", parse: jobKeyMode },
  { key: "tz", inCrontab: "tz", parse: timeZone },
];

export function parseCodeOptions(given: object): ParsedCronItemOptions {
  const options: Record<string, unknown> = {};
  for (const [name, value] of Object.entries(given)) {
    if (value === undefined || value === null) continue;
    const option = OPTIONS.find(({ key }) => key === name);
    if (!option)
      throw unknownOption(
        name,
        OPTIONS.map(({ key }) => key),
      );
    options[name] = parseValue(name, value, option.parse);
  }
  return { backfillPeriod: 0, ...options };
}

/** Parses what follows the `?` of a crontab line. */
export function parseCrontabOptions(query: string): {
  id?: string;
  options: ParsedCronItemOptions;
} {
  const given = new URLSearchParams(query);
  const options: ParsedCronItemOptions = { backfillPeriod: 0 };
  let id: string | undefined;
  for (const [name, value] of given) {
    if (given.getAll(name).length > 1) throw new Error(`the option "${name}" is given twice.`);
    const option = OPTIONS.find(({ inCrontab }) => inCrontab === name);
    if (option) Object.assign(options, { [option.key]: parseValue(name, value, option.parse) });
    else if (name === "id") id = parseValue(name, value, text);
    else throw unknownOption(name, ["id", ...OPTIONS.map(({ inCrontab }) => inCrontab)]);
  }
  if (options.jobKey !== undefined) options.jobKeyMode ??= "replace";
  return { id, options };
}

function parseValue<T>(name: string, value: unknown, parse: Parser<T>): T {
  try {
    return parse(value);
  } catch (error) {
    const cause = messageOf(error).replace(/(?<!\?)$/, ".");
    throw new Error(`the option "${name}" ${cause}`, { cause: error });
  }
}

function unknownOption(name: string, known: string[]): Error {
  const hint = didYouMean(name, known) || ` The options are ${known.join(", ")}.`;
  return new Error(`there is no option "${name}".${hint}`);
}
