import { HowdahError, messageOf } from "../support/errors.ts";
import { didYouMean } from "../support/nearest-name.ts";
import type { Parser } from "./values.ts";

type Parsed<Shape> = { [Key in keyof Shape]?: Shape[Key] extends Parser<infer T> ? T : never };

/** Checks an object that a user wrote against a parser for each key. `subject` begins each message. */
export function parseFields<Shape extends Record<string, Parser<unknown>>>(
  given: unknown,
  shape: Shape,
  subject: string,
): Parsed<Shape> {
  if (typeof given !== "object" || given === null)
    throw new HowdahError(`${subject} must be an object.`);
  const parsed: Record<string, unknown> = {};
  for (const [key, value] of Object.entries<unknown>(given as Record<string, unknown>)) {
    const parse = Object.hasOwn(shape, key) ? shape[key] : undefined;
    if (parse === undefined) {
      throw new HowdahError(
        `${subject} has no option "${key}".${didYouMean(key, Object.keys(shape))}`,
      );
    }
    try {
      if (value !== undefined) parsed[key] = parse(value);
    } catch (error) {
      throw error instanceof HowdahError
        ? error
        : new HowdahError(`${subject}: ${key} ${messageOf(error)}.`);
    }
  }
  return parsed as Parsed<Shape>;
}

export function required<T>(value: T | undefined, key: string, subject: string): T {
  if (value === undefined) throw new HowdahError(`${subject} needs "${key}".`);
  return value;
}
