import { messageOf } from "./errors.ts";

const MAX_CAUSES = 8;
const MAX_FRAMES = 12;
const MAX_CAUSE_LENGTH = 1_000;

/**
 * The frames of an error's stack, and then each of its causes with theirs. It leaves out errors' other fields,
 * which often hold a request, a row or a payload. It never throws.
 */
export function stackOf(thrown: unknown): string | undefined {
  const lines: string[] = [];
  try {
    // A set visits what is added to it on the way, and each only once.
    const chain = new Set([thrown]);
    for (const error of chain) {
      if (error !== thrown)
        lines.push(`Caused by: ${headlineOf(error).slice(0, MAX_CAUSE_LENGTH)}`);
      const { stack, cause, errors } = Object(error) as Partial<AggregateError>;
      if (typeof stack === "string")
        lines.push(...(stack.match(/^ +at .*$/gm) ?? []).slice(0, MAX_FRAMES));
      for (const next of [cause, ...(error instanceof AggregateError ? (errors as unknown[]) : [])])
        if (next !== undefined && next !== null && chain.size <= MAX_CAUSES) chain.add(next);
    }
  } catch {
    // What was read so far still helps.
  }
  return lines.join("\n") || undefined;
}

function headlineOf(cause: unknown): string {
  if (typeof cause !== "object") return messageOf(cause);
  const { name, message } = cause as Partial<Error>;
  if (typeof message !== "string") return "(an object that is no error)";
  return typeof name === "string" ? `${name}: ${messageOf(cause)}` : message;
}
