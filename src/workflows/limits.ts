import { HowdahError, messageOf } from "../support/errors.ts";
import { NonRetryableError } from "../tasks/errors.ts";
import { MAX_RESULT_BYTES, toJson } from "../tasks/json.ts";

export const MAX_STEPS = 10_000;
export const MAX_CHILDREN = 250_000;
/** Of all the values of one workflow's steps, which each pass reads; and of one map's results. */
export const MAX_TOTAL_BYTES = 128 * 1024 * 1024;
const MAX_NAME_LENGTH = 512;

export function checkName(name: unknown, subject: string): string {
  if (
    typeof name === "string" &&
    name !== "" &&
    name.length <= MAX_NAME_LENGTH &&
    !/[\0\p{Cs}]/u.test(name)
  )
    return name;
  throw new HowdahError(`${subject} needs a name of 1 to ${MAX_NAME_LENGTH} characters.`);
}

/** The names that one pass has used. */
export class StepNames {
  readonly #used = new Set<string>();

  claim(name: string): void {
    if (this.#used.has(checkName(name, "A step"))) {
      throw new NonRetryableError(
        `The step name "${name}" is used twice. In a loop, put the index in it.`,
      );
    }
    if (this.#used.add(name).size > MAX_STEPS) {
      throw new NonRetryableError(
        `A workflow may have ${MAX_STEPS} steps. Use step.map, or go on in a child.`,
      );
    }
  }
}

/** Running the step again would repeat its effects, and give the same. */
export function encodeValue(step: string, value: unknown): string | null {
  try {
    return value === undefined
      ? null
      : toJson(value, `The value of the step "${step}"`, MAX_RESULT_BYTES);
  } catch (error) {
    throw new NonRetryableError(messageOf(error));
  }
}

export function decodeValue(json: string | null): unknown {
  return json === null ? undefined : JSON.parse(json);
}
