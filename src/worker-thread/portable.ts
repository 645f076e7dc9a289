// Structured cloning drops an error's name and fields, and throws on functions. These two make a
// copy of any thrown or logged value that can cross between threads, and restore its errors.

import type { Ending } from "../tasks/outcome.ts";

const MAX_DEPTH = 8;
const MAX_VALUES = 10_000;
const ERROR_MARK = "howdah:error";
const ERROR_CLASSES = [TypeError, RangeError, SyntaxError, ReferenceError, URIError, EvalError];

export function toPortable(root: unknown): unknown {
  let remaining = MAX_VALUES;

  function copy(value: unknown, ancestors: readonly object[]): unknown {
    if (typeof value === "function") return "[function]";
    if (typeof value === "symbol") return value.toString();
    if (typeof value !== "object" || value === null) return value;
    if (ancestors.includes(value)) return "[circular]";
    if (ancestors.length >= MAX_DEPTH || --remaining < 0) return "[cut]";
    try {
      return copyObject(value, (inner) => copy(inner, [...ancestors, value]));
    } catch {
      return "[unreadable]";
    }
  }

  return copy(root, []);
}

function copyObject(value: object, copy: (inner: unknown) => unknown): unknown {
  if (value instanceof Date) return new Date(value.getTime());
  if (ArrayBuffer.isView(value)) return `[${value.byteLength} bytes]`;
  if (Array.isArray(value)) return value.slice(0, MAX_VALUES).map(copy);
  const fields = Object.entries(value);
  if (value instanceof Error) {
    const { name, message, stack, cause } = value;
    const kind = ERROR_CLASSES.findIndex((errorClass) => value instanceof errorClass);
    fields.push(...Object.entries({ [ERROR_MARK]: kind, name, message, stack, cause }));
  } else if ("toJSON" in value && typeof value.toJSON === "function") {
    return copy((value as { toJSON(): unknown }).toJSON());
  }
  return Object.fromEntries(fields.map(([key, inner]) => [key, copy(inner)]));
}

export function fromPortable(value: unknown): unknown {
  if (typeof value !== "object" || value === null || value instanceof Date) return value;
  if (Array.isArray(value)) return value.map(fromPortable);
  const fields = Object.entries(value).map(([key, inner]) => [key, fromPortable(inner)] as const);
  if (!(ERROR_MARK in value)) return Object.fromEntries(fields);

  const error = new (ERROR_CLASSES[value[ERROR_MARK] as number] ?? Error)();
  for (const [key, inner] of fields) {
    if (key === ERROR_MARK || inner === undefined) continue;
    const enumerable = !["name", "message", "stack", "cause"].includes(key);
    Object.defineProperty(error, key, { value: inner, enumerable, writable: true });
  }
  return error;
}

export function portableEnding({ outcome, stack, trace, thrown, batchErrors }: Ending): Ending {
  return {
    outcome,
    stack,
    trace,
    thrown: toPortable(thrown),
    batchErrors: batchErrors?.map(toPortable),
  };
}

/** Its error is restored only if it is read: that costs more than all else about a failure. */
export class RestoredEnding implements Ending {
  readonly outcome: Ending["outcome"];
  readonly stack: string | undefined;
  readonly trace: Ending["trace"];
  readonly batchErrors: unknown[] | undefined;
  readonly #portable: unknown;
  #thrown: unknown;

  constructor({ outcome, stack, trace, thrown, batchErrors }: Ending) {
    this.outcome = outcome;
    this.stack = stack;
    this.trace = trace;
    this.batchErrors = batchErrors?.map(fromPortable);
    this.#portable = thrown;
  }

  get thrown(): unknown {
    return (this.#thrown ??= fromPortable(this.#portable));
  }
}
