import { fieldsOf } from "../cron/pattern.ts";
import type { CronMatcher } from "../cron/types.ts";

/**
 * A pattern that means what the matcher does, or null for a user's own function. Parsed items do not
 * keep their text, and graphile-worker's parser may have made them.
 */
export function patternText(matcher: CronMatcher): string | null {
  const fields = fieldsOf(matcher);
  if (fields === undefined) return null;
  return [
    ...(fields.seconds ? [fieldText(fields.seconds, 0, 59)] : []),
    fieldText(fields.minutes, 0, 59),
    fieldText(fields.hours, 0, 23),
    fieldText(fields.dates, 1, 31),
    fieldText(fields.months, 1, 12),
    fieldText(fields.dows, 0, 6),
  ].join(" ");
}

function fieldText(allowed: readonly number[], min: number, max: number): string {
  const values = [...new Set(allowed)].sort((a, b) => a - b);
  const step = (values[1] ?? Infinity) - min;
  const isEveryStep =
    values.length > 2 &&
    values.length === Math.floor((max - min) / step) + 1 &&
    values.every((value, index) => value === min + index * step);
  if (isEveryStep) return step === 1 ? "*" : `*/${step}`;

  const firsts = values.filter((value) => !values.includes(value - 1));
  const lasts = values.filter((value) => !values.includes(value + 1));
  return firsts
    .map((first, index) => (first === lasts[index] ? first : [first, lasts[index]].join("-")))
    .join(",");
}
