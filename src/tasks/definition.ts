import type { StandardSchemaV1 } from "@standard-schema/spec";

import { HowdahError } from "../support/errors.ts";
import type { BackoffFunction } from "./backoff.ts";
import { NonRetryableError } from "./errors.ts";
import type { TaskPolicy } from "./policy.ts";

/** What `defineTask` was told, as it hangs on the handler. */
export interface Definition {
  readonly name: string;
  readonly policy: TaskPolicy;
  readonly input: StandardSchemaV1 | undefined;
  readonly backoff: BackoffFunction | undefined;
}

const DEFINITION = Symbol.for("howdah.definition");
const MAX_ISSUES = 5;

export function attachDefinition<Handler extends object>(
  handler: Handler,
  definition: Definition,
): Handler {
  return Object.assign(handler, { taskName: definition.name, [DEFINITION]: definition });
}

export function definitionOf(handler: unknown): Definition | undefined {
  return typeof handler === "function"
    ? (handler as { [DEFINITION]?: Definition })[DEFINITION]
    : undefined;
}

/** A task is given by its name, or as what `defineTask` returned. */
export function taskNameOf(task: unknown): string {
  const name = definitionOf(task)?.name ?? task;
  if (typeof name === "string") return name;
  throw new HowdahError("A job needs the name of its task, or a task made by defineTask.");
}

/** Returns what the validator makes of the payload: in a promise only if the validator is async. */
export function checkPayload({ name, input }: Definition, payload: unknown): unknown {
  if (input === undefined) return payload;
  const result = input["~standard"].validate(payload);
  return "then" in result
    ? Promise.resolve(result).then((late) => valueOf(name, late, payload))
    : valueOf(name, result, payload);
}

/** Trying again would not make a bad payload good. */
function valueOf(
  name: string,
  result: StandardSchemaV1.Result<unknown>,
  payload: unknown,
): unknown {
  if (result.issues === undefined) return result.value;
  const issues = result.issues.slice(0, MAX_ISSUES).map(({ path = [], message }) => {
    const keys = path.map((step) => (typeof step === "object" ? step.key : step));
    const value = keys.reduce<unknown>(
      (outer, key) => Reflect.get(Object(outer) as object, key),
      payload,
    );
    const text = withoutValue(message, value);
    return keys.length === 0 ? text : `${keys.map(String).join(".")}: ${text}`;
  });
  throw new NonRetryableError(`Invalid payload for "${name}": ${issues.join("; ")}`);
}

/** Many validators quote what they refuse, and the message will be logged. */
function withoutValue(message: string, value: unknown): string {
  if (typeof value !== "string") return message;
  return [`'${value}'`, `"${value}"`, JSON.stringify(value)].reduce(
    (text, quoted) => text.replaceAll(quoted, "another value"),
    message,
  );
}
