import { HowdahError, messageOf } from "../support/errors.ts";
import { printable } from "../support/printable.ts";
import { readTextFile } from "../support/text-file.ts";
import { parseLine } from "./line.ts";
import type { CrontabLine } from "./line.ts";
import { parseCodeOptions } from "./options.ts";
import { parsePattern } from "./pattern.ts";
import type { CronItem, CronMatcher, ParsedCronItem } from "./types.ts";

export interface NumberedLine extends CrontabLine {
  readonly lineNumber: number;
}

export function parseCrontab(crontab: string): ParsedCronItem[] {
  if (typeof crontab !== "string") throw new HowdahError("A crontab must be a string.");
  return parseLines(crontab, "crontab").map(({ item }) => item);
}

export async function readCrontab(path: string): Promise<ParsedCronItem[]> {
  return parseLines(await readTextFile(path), path).map(({ item }) => item);
}

/** `source` names the crontab in an error. */
export function parseLines(crontab: string, source: string): NumberedLine[] {
  const byIdentifier = new Map<string, NumberedLine>();
  for (const [index, untrimmed] of crontab.split(/\r\n?|\n/).entries()) {
    const [text, lineNumber] = [untrimmed.trim(), index + 1];
    if (text === "" || text.startsWith("#")) continue;
    at(`${source}:${lineNumber}`, () => {
      const line = parseLine(text);
      const { identifier } = line.item;
      const earlier = byIdentifier.get(identifier);
      if (earlier) {
        throw new Error(
          `duplicate identifier "${identifier}", which line ${earlier.lineNumber} has too. ` +
            "Give one of them its own with ?id=.",
        );
      }
      byIdentifier.set(identifier, { ...line, lineNumber });
    });
  }
  return [...byIdentifier.values()];
}

/** `source` names the item in an error. */
export function parseCronItem(item: CronItem, source = "parseCronItem"): ParsedCronItem {
  return at(source, () => {
    if (!isObject(item)) throw new Error("a cron item must be an object with a task and a match.");
    const given: Record<string, unknown> = item;
    const { task, match, pattern, options, payload = {}, identifier = task } = given;
    if (pattern !== undefined) throw new Error('rename "pattern" to "match".');
    if (typeof task !== "string" || task === "") throw new Error('"task" must be a task\'s name.');
    if (typeof identifier !== "string") throw new Error('"identifier" must be a string.');
    if (payload !== null && !isObject(payload)) throw new Error('"payload" must be an object.');
    const givenOptions = options ?? {};
    if (!isObject(givenOptions)) throw new Error('"options" must be an object.');
    return {
      match: matcherOf(match),
      task,
      options: parseCodeOptions(givenOptions),
      payload,
      identifier,
    };
  });
}

export function parseCronItems(items: CronItem[]): ParsedCronItem[] {
  if (!Array.isArray(items)) throw new HowdahError("parseCronItems takes an array of cron items.");
  return items.map((item, index) => parseCronItem(item, `parseCronItems, item ${index}`));
}

/** Goes by shape, so that what graphile-worker's own parser made will do as well. */
export function checkParsedItems(items: unknown): ParsedCronItem[] {
  const advice = "Make the list with parseCronItems() or parseCrontab().";
  if (!Array.isArray(items)) throw new HowdahError(`parsedCronItems must be an array. ${advice}`);
  const identifiers = new Set<string>();
  return items.map((item: unknown, index) => {
    if (!isParsed(item))
      throw new HowdahError(`parsedCronItems[${index}] is not parsed. ${advice}`);
    if (identifiers.has(item.identifier)) {
      throw new HowdahError(
        `parsedCronItems[${index}] has the duplicate identifier "${item.identifier}". ` +
          'Give it an "identifier" of its own.',
      );
    }
    identifiers.add(item.identifier);
    return item;
  });
}

function matcherOf(match: unknown): CronMatcher {
  if (typeof match === "string") return parsePattern(match);
  if (typeof match === "function") return match as CronMatcher;
  throw new Error('"match" must be a pattern such as "0 4 * * *", or a function.');
}

function isParsed(item: unknown): item is ParsedCronItem {
  return (
    isObject(item) &&
    typeof item.match === "function" &&
    typeof item.task === "string" &&
    typeof item.identifier === "string" &&
    isObject(item.options) &&
    typeof item.options.backfillPeriod === "number"
  );
}

function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

function at<T>(place: string, parse: () => T): T {
  try {
    return parse();
  } catch (error) {
    throw new HowdahError(printable(`${place}: ${messageOf(error)}`), { cause: error });
  }
}
