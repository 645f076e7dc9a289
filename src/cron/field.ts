import { didYouMean } from "../support/nearest-name.ts";

export interface Field {
  readonly label: string;
  readonly min: number;
  readonly max: number;
  /** Of the values from `min` up. */
  readonly names?: readonly string[];
}

export const SECOND: Field = { label: "second", min: 0, max: 59 };
export const MINUTE: Field = { label: "minute", min: 0, max: 59 };
export const HOUR: Field = { label: "hour", min: 0, max: 23 };
export const DATE: Field = { label: "day", min: 1, max: 31 };
export const MONTH: Field = {
  label: "month",
  min: 1,
  max: 12,
  names: "jan feb mar apr may jun jul aug sep oct nov dec".split(" "),
};
export const WEEKDAY: Field = {
  label: "weekday",
  min: 0,
  max: 6,
  names: "sun mon tue wed thu fri sat".split(" "),
};

const OTHER_SUNDAY = 7;
const TERM = /^(?:\*|(?<first>\d+|[a-z]+)(?:-(?<last>\d+|[a-z]+))?)(?:\/(?<step>\d+))?$/i;

/** The values, sorted and each once, that a list such as `1,10-20/5` allows. */
export function expandField(text: string, field: Field): number[] {
  const values = text.split(",").flatMap((term) => expandTerm(term, field));
  return [...new Set(values)].sort((a, b) => a - b);
}

export function coversField(values: readonly number[], { min, max }: Field): boolean {
  return values.length > max - min;
}

function expandTerm(term: string, field: Field): number[] {
  const parts = TERM.exec(term)?.groups;
  if (parts === undefined) {
    throw new Error(`the ${field.label} "${term}" is not a number, a range such as 1-5, * or */2.`);
  }
  const step = Number(parts.step ?? 1);
  if (step === 0) throw new Error(`the ${field.label} "${term}" needs a step of at least 1.`);

  const first = parts.first === undefined ? field.min : valueOf(parts.first, field);
  const isOpenEnded = parts.first === undefined || parts.step !== undefined;
  let last = isOpenEnded ? Math.max(first, field.max) : first;
  if (parts.last !== undefined) last = valueOf(parts.last, field);
  if (parts.last?.toLowerCase() === "sun" && first > 0) last = OTHER_SUNDAY;
  if (last < first) {
    throw new Error(`the ${field.label} range "${term}" runs backwards. Write it as two ranges.`);
  }

  const values: number[] = [];
  for (let value = first; value <= last; value += step) {
    values.push(field === WEEKDAY ? value % OTHER_SUNDAY : value);
  }
  return values;
}

function valueOf(word: string, field: Field): number {
  const { label, min, names = [] } = field;
  const index = names.indexOf(word.toLowerCase());
  const value = index >= 0 ? min + index : /^\d/.test(word) ? Number(word) : NaN;
  const max = field === WEEKDAY ? OTHER_SUNDAY : field.max;
  if (value >= min && value <= max) return value;
  const hint = Number.isNaN(value) ? didYouMean(word.slice(0, 3), names) : "";
  throw new Error(`the ${label} must be from ${min} to ${max}, not "${word}".${hint}`);
}
