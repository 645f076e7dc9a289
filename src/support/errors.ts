/** A fault in the settings or surroundings, which its message alone explains to a user. */
export class HowdahError extends Error {
  override readonly name = "HowdahError";
  readonly exitCode: number;

  constructor(message: string, options: ErrorOptions & { exitCode?: number } = {}) {
    super(message, options);
    this.exitCode = options.exitCode ?? 1;
  }
}

const UNREADABLE = "(a thrown value that cannot be read)";

/** The text of anything that can be thrown. It never throws itself. */
export function messageOf(thrown: unknown): string {
  try {
    if (typeof thrown !== "object" || thrown === null) return String(thrown);
    const { message, errors } = thrown as { message?: unknown; errors?: unknown };
    if (typeof message === "number" || (typeof message === "string" && message !== "")) {
      return String(message);
    }
    // A host with several addresses refuses with an AggregateError that has no message.
    if (Array.isArray(errors) && errors.length > 0) return errors.map(messageOf).join("; ");
    const text: unknown = thrown instanceof Error ? String(thrown) : JSON.stringify(thrown);
    return typeof text === "string" ? text : UNREADABLE;
  } catch {
    return UNREADABLE;
  }
}

export function codeOf(thrown: unknown): string | undefined {
  const code = (thrown as { code?: unknown } | null | undefined)?.code;
  return typeof code === "string" ? code : undefined;
}

export function asError(thrown: unknown): Error {
  return thrown instanceof Error ? thrown : new Error(messageOf(thrown));
}
