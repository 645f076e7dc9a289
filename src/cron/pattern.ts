import { didYouMean } from "../support/nearest-name.ts";
import { coversField, DATE, expandField, HOUR, MINUTE, MONTH, SECOND, WEEKDAY } from "./field.ts";
import type { CronMatcher, ParsedCronMatch } from "./types.ts";

const SHORTHANDS = new Map([
  ["@yearly", "0 0 1 1 *"],
  ["@annually", "0 0 1 1 *"],
  ["@monthly", "0 0 1 * *"],
  ["@weekly", "0 0 * * 0"],
  ["@daily", "0 0 * * *"],
  ["@midnight", "0 0 * * *"],
  ["@hourly", "0 * * * *"],
]);

const LONGEST_MONTHS = [31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];

/** graphile-worker's matchers carry their fields under the same name. */
type PatternMatcher = CronMatcher & { parsedCronMatch?: ParsedCronMatch };

/** Takes five fields, six with the seconds first, or a shorthand such as `@daily`. */
export function parsePattern(pattern: string): CronMatcher {
  const fields = expandPattern(pattern.trim());
  const matcher: CronMatcher = ({ min, hour, date, month, dow }) =>
    fields.minutes.includes(min) &&
    fields.hours.includes(hour) &&
    fields.months.includes(month) &&
    matchesDay(fields, date, dow);
  return Object.assign(matcher, { parsedCronMatch: fields });
}

/** Undefined for a user's own function. */
export function fieldsOf(matcher: PatternMatcher): ParsedCronMatch | undefined {
  return matcher.parsedCronMatch;
}

/** False for the 30th of February and its like. */
export function hasRealDate({ dates, months }: ParsedCronMatch): boolean {
  return months.some((month) => dates.some((date) => date <= (LONGEST_MONTHS[month - 1] ?? 0)));
}

export function neverFires(matcher: CronMatcher): boolean {
  const fields = fieldsOf(matcher);
  return fields !== undefined && !hasRealDate(fields) && coversField(fields.dows, WEEKDAY);
}

/** When both the day and the weekday are restricted, either will do. */
function matchesDay({ dates, dows }: ParsedCronMatch, date: number, dow: number): boolean {
  if (coversField(dows, WEEKDAY)) return dates.includes(date);
  return dows.includes(dow) || (!coversField(dates, DATE) && dates.includes(date));
}

function expandPattern(pattern: string): ParsedCronMatch {
  const words = (pattern.startsWith("@") ? longhand(pattern) : pattern).split(/\s+/);
  if (words.length !== 5 && words.length !== 6) {
    throw new Error(
      `the pattern "${pattern}" must have five fields (minute hour day month weekday), ` +
        "or six with the seconds first.",
    );
  }
  const [minute = "", hour = "", date = "", month = "", weekday = ""] = words.slice(-5);
  const second = words.at(-6);
  return {
    ...(second === undefined ? {} : { seconds: expandField(second, SECOND) }),
    minutes: expandField(minute, MINUTE),
    hours: expandField(hour, HOUR),
    dates: expandField(date, DATE),
    months: expandField(month, MONTH),
    dows: expandField(weekday, WEEKDAY),
  };
}

function longhand(shorthand: string): string {
  const pattern = SHORTHANDS.get(shorthand.toLowerCase());
  if (pattern !== undefined) return pattern;
  const known = [...SHORTHANDS.keys()];
  const hint = didYouMean(shorthand, known) || ` There are ${known.join(", ")}.`;
  throw new Error(`"${shorthand}" is not a schedule.${hint}`);
}
