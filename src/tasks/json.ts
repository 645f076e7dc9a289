import { HowdahError, messageOf } from "../support/errors.ts";
import { stringifyExactly } from "../support/exact-json.ts";

export const MAX_RESULT_BYTES = 1024 * 1024;
export const MAX_PROGRESS_BYTES = 64 * 1024;

/** A value as JSON. `subject` begins the message if it cannot be that, or is too large. */
export function toJson(value: unknown, subject: string, maxBytes: number): string {
  let text: unknown;
  try {
    text = stringifyExactly(value);
  } catch (error) {
    throw new HowdahError(`${subject} is not JSON: ${messageOf(error)}`);
  }
  if (typeof text !== "string")
    throw new HowdahError(`${subject} is not JSON: it is a ${typeof value}.`);
  if (text.length * 3 > maxBytes && Buffer.byteLength(text) > maxBytes) {
    throw new HowdahError(`${subject} is over ${maxBytes} bytes.`);
  }
  return text;
}
