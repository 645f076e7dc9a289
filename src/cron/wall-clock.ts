// A wall time is a reading of a clock on the wall, counted as if that clock showed UTC.

import { libraries } from "../support/commonjs.ts";
import { coversField, DATE, WEEKDAY } from "./field.ts";
import { fieldsOf, hasRealDate, neverFires } from "./pattern.ts";
import type { CronMatcher, ParsedCronMatch, TimestampDigest } from "./types.ts";
import { MINUTE_MS } from "./units.ts";

/** Finds the first match from `from` to `until`, both included. */
export type Search = (from: number, until: number) => number | undefined;

export function wallClockSearch(matcher: CronMatcher): Search {
  if (neverFires(matcher)) return () => undefined;
  const fields = fieldsOf(matcher);
  return fields ? patternSearch(fields) : minuteByMinuteSearch(matcher);
}

function patternSearch(fields: ParsedCronMatch): Search {
  const { CronExpressionParser } = libraries.cronParser();
  const expression = CronExpressionParser.parse(normalised(fields), { tz: "UTC" });
  // Most searches end at the same match as the one before.
  let last = { from: Infinity, match: -Infinity };
  return (from, until) => {
    if (from < last.from || from > last.match) {
      expression.reset(new Date(from - 1));
      last = { from, match: expression.next().getTime() };
    }
    return last.match <= until ? last.match : undefined;
  };
}

/** cron-parser takes only `*` as unrestricted, and refuses repeated values and impossible dates. */
function normalised(fields: ParsedCronMatch): string {
  const { seconds = [0], minutes, hours, dates, months, dows } = fields;
  const days = coversField(dates, DATE) || !hasRealDate(fields) ? "*" : dates;
  const weekdays = coversField(dows, WEEKDAY) ? "*" : dows;
  return [seconds, minutes, hours, days, months, weekdays].map(String).join(" ");
}

function minuteByMinuteSearch(matcher: CronMatcher): Search {
  return (from, until) => {
    for (let time = Math.ceil(from / MINUTE_MS) * MINUTE_MS; time <= until; time += MINUTE_MS) {
      if (matcher(digestOf(new Date(time)))) return time;
    }
    return undefined;
  };
}

function digestOf(time: Date): TimestampDigest {
  return {
    min: time.getUTCMinutes(),
    hour: time.getUTCHours(),
    date: time.getUTCDate(),
    month: time.getUTCMonth() + 1,
    dow: time.getUTCDay(),
  };
}
