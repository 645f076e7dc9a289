import { integer } from "../config/values.ts";
import type { Parser } from "../config/values.ts";

/** Named priority levels. Lower runs first. */
export const Priority = {
  emergency: -20,
  critical: -15,
  urgent: -10,
  high: -5,
  normal: 0,
  low: 5,
  lowest: 10,
} as const;

export type PriorityName = keyof typeof Priority;

const smallInteger = integer(-32_768, 32_767);

export const priority: Parser<number> = (value) => {
  if (typeof value === "string" && Object.hasOwn(Priority, value))
    return Priority[value as PriorityName];
  try {
    return smallInteger(value);
  } catch {
    const names = Object.keys(Priority).join(", ");
    throw new Error(`must be a whole number from -32768 to 32767, or one of ${names}`);
  }
};
