import { parseFields, required } from "../config/fields.ts";
import * as values from "../config/values.ts";
import { MAX_PAYLOAD_BYTES } from "../db/job.ts";
import { HowdahError, messageOf } from "../support/errors.ts";
import { parseExactly } from "../support/exact-json.ts";
import { encodingOf } from "../support/text-file.ts";
import type { TaskSpec } from "../tasks/types.ts";

export interface JobLine extends TaskSpec {
  readonly identifier: string;
  readonly payload: unknown;
}

/** The lines of a stream that are not blank, each with its number. It holds one line at a time. */
export async function* readLines(
  stream: AsyncIterable<Buffer>,
  source: string,
): AsyncGenerator<[number: number, text: string]> {
  let decoder: InstanceType<typeof TextDecoder> | undefined;
  // A strict decoder cannot say where the fault is, and U+FFFD alone may be the user's own.
  let checker: typeof decoder;
  let isDamaged = false;
  let start = Buffer.alloc(0);
  let pending = "";
  let number = 0;

  function* complete(text: string): Generator<[number, string]> {
    // A carriage return at the end may be the first half of CRLF.
    const lines = (pending + text).split(/\r\n|\r(?!$)|\n/);
    pending = lines.pop() ?? "";
    for (const line of lines) {
      number += 1;
      if (isDamaged && line.includes("\uFFFD")) {
        throw new HowdahError(
          `${source}:${number}: this is not UTF-8 or UTF-16. Save the file as UTF-8.`,
        );
      }
      // Files that were joined may each have brought a byte-order mark, which `trim` drops too.
      if (line.trim() !== "") yield [number, line.trim()];
    }
    if (pending.length > MAX_PAYLOAD_BYTES)
      throw new HowdahError(`${source}:${number + 1}: the line is too long.`);
  }

  for await (const chunk of stream) {
    if (decoder === undefined && (start = Buffer.concat([start, chunk])).length < 2) continue;
    const bytes = decoder ? chunk : start;
    decoder ??= new TextDecoder(encodingOf(start));
    checker ??= new TextDecoder(decoder.encoding, { fatal: true });
    isDamaged ||= !accepts(checker, bytes);
    const text = decoder.decode(bytes, { stream: true });
    if (/[\r\n]/.test(text) || pending.length > MAX_PAYLOAD_BYTES) yield* complete(text);
    else pending += text;
  }
  isDamaged ||= checker === undefined || !accepts(checker);
  yield* complete(`${decoder ? decoder.decode() : start.toString()}\n`);
}

/** Without `bytes`, whether the stream ended on a whole character. */
function accepts(checker: InstanceType<typeof TextDecoder>, bytes?: Buffer): boolean {
  try {
    checker.decode(bytes, { stream: bytes !== undefined });
    return true;
  } catch {
    return false;
  }
}

const asGiven = (value: unknown): never => value as never;

/** The fields of POST /api/jobs. Those passed as given are checked when the job is made. */
const FIELDS = {
  task: values.shortText,
  payload: (value: unknown): unknown => value,
  queueName: values.shortText,
  runAt: values.date,
  priority: asGiven,
  maxAttempts: values.integer(1, 32_767),
  jobKey: values.text,
  jobKeyMode: values.oneOf(["replace", "preserve_run_at", "unsafe_dedupe"]),
  flags: (flags: unknown): string[] => (Array.isArray(flags) ? flags : [flags]).map(values.text),
  backoff: asGiven,
};

/** `defaults` come from the command line, and a line's own fields beat them. */
export function parseJob(fields: unknown, defaults: object = {}): JobLine {
  if (typeof fields !== "object" || fields === null || Array.isArray(fields)) {
    throw new HowdahError('A job must be an object, such as {"task": "hello", "payload": {}}.');
  }
  const given = Object.entries({ ...defaults, ...fields }).filter(([, value]) => value !== null);
  const { task, payload, ...spec } = parseFields(Object.fromEntries(given), FIELDS, "The job");
  return { ...spec, identifier: required(task, "task", "The job"), payload };
}

/** The parser's own message would quote the text, which may be a payload. */
export function parseJson(text: string, subject: string): unknown {
  try {
    return parseExactly(text);
  } catch (error) {
    const position = /position \d+/.exec(messageOf(error))?.[0];
    throw new HowdahError(`${subject} is not JSON${position ? `, at ${position}` : ""}.`);
  }
}
