import { libraries } from "../support/commonjs.ts";
import { messageOf } from "../support/errors.ts";
import { parseCrontabOptions } from "./options.ts";
import { parsePattern } from "./pattern.ts";
import type { ParsedCronItem } from "./types.ts";

/** An item, and the parts of its line as they were written. */
export interface CrontabLine {
  readonly item: ParsedCronItem;
  readonly pattern: string;
  readonly query: string;
}

const SHAPE = "minute hour day month weekday task ?options {payload}";
const TASK_NAME = /^[\p{L}_][\p{L}\p{M}\p{N}_:/.-]*$/u;
const WEEKDAY_FIELD = /^(?:[\d*]|(?:sun|mon|tue|wed|thu|fri|sat)\b)/i;
const TRAILING_COMMENT = /\}\s*(?:#|\/[/*])[^}]*$/;
const AFTER_TASK = /^(?:\?(?<query>\S+)\s*)?(?<payload>.*)$/s;

/** Parses a trimmed line that is neither blank nor a comment. */
export function parseLine(line: string): CrontabLine {
  if (/^\w+\s*=/.test(line)) {
    throw new Error("a crontab cannot set variables. For a time zone, give an entry ?tz=.");
  }
  const words = [...line.matchAll(/\S+/g)];
  const fields = words.slice(0, countFields(words.map(([word]) => word)));
  const taskWord = words[fields.length];
  if (taskWord === undefined || /^[?{#]/.test(taskWord[0])) {
    throw new Error(`a field or the task is missing. An entry reads: ${SHAPE}`);
  }
  const pattern = fields.map(([word]) => word).join(" ");
  const match = parsePattern(pattern);

  const [task] = taskWord;
  if (!TASK_NAME.test(task)) {
    // What follows a brace is a payload, which messages never quote.
    throw new Error(`"${task.replace(/\{.*/, "{…")}" is not a task name. An entry reads: ${SHAPE}`);
  }
  const rest = line.slice(taskWord.index + task.length).trim();
  const { query = "", payload = "" } = AFTER_TASK.exec(rest)?.groups ?? {};
  const { id: identifier = task, options } = parseCrontabOptions(query);
  const item = { match, task, options, payload: parsePayload(payload), identifier };
  return { item, pattern, query };
}

function countFields([first = "", ...others]: string[]): number {
  if (first.startsWith("@")) return 1;
  // A task may be called "sun". It is the weekday only if a task follows.
  const [sixth = "", seventh = "?"] = others.slice(4);
  return WEEKDAY_FIELD.test(sixth) && !/^[?{#]/.test(seventh) ? 6 : 5;
}

function parsePayload(source: string): ParsedCronItem["payload"] {
  if (source === "") return null;
  if (source.startsWith("#") || TRAILING_COMMENT.test(source))
    throw new Error("a comment needs a line of its own.");
  if (!source.startsWith("{")) {
    throw new Error(
      `only ?options and then a {payload} may follow the task. An entry reads: ${SHAPE}`,
    );
  }
  try {
    return libraries.json5().parse<Record<string, unknown>>(source);
  } catch (error) {
    const cause = messageOf(error)
      .replace("JSON5: ", "")
      .replace(/ at 1:/, " at its character ");
    throw new Error(`the payload is not a JSON5 object: ${cause}.`, { cause: error });
  }
}
