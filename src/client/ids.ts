import { HowdahError } from "../support/errors.ts";

const MAX_ID = 2n ** 63n - 1n;

export function checkJobId(id: unknown): string {
  const text = typeof id === "number" || typeof id === "bigint" ? String(id) : id;
  if (typeof text === "string" && /^\d{1,19}$/.test(text) && BigInt(text) <= MAX_ID) return text;
  throw new HowdahError('A job id must be a whole number, such as "42".');
}
