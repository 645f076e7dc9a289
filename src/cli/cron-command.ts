import { parseLines } from "../cron/parse.ts";
import type { NumberedLine } from "../cron/parse.ts";
import { neverFires } from "../cron/pattern.ts";
import { beyondStock } from "../cron/stock-syntax.ts";
import { Timetable } from "../cron/timetable.ts";
import { codeOf, HowdahError, messageOf } from "../support/errors.ts";
import { printable } from "../support/printable.ts";
import { readTextFile } from "../support/text-file.ts";

/** `howdah cron`: checks a crontab, and prints the next `count` ticks of each entry. */
export async function printCrontab(path: string, count: number): Promise<void> {
  const lines = parseLines(await readText(path), path);
  const now = Date.now();
  const blocks = lines
    .map((line) => describe(line, now, count).join("\n"))
    .map((block) => printable(block));
  process.stdout.write(`${blocks.join("\n\n") || "The crontab has no entries."}\n`);
}

async function readText(path: string): Promise<string> {
  try {
    return await readTextFile(path);
  } catch (error) {
    if (error instanceof HowdahError) throw error;
    const message =
      codeOf(error) === "ENOENT"
        ? `There is no crontab at ${path}. Name one with --crontab.`
        : `Cannot read the crontab ${path}: ${messageOf(error)}`;
    throw new HowdahError(message, { cause: error });
  }
}

function describe(line: NumberedLine, now: number, count: number): string[] {
  const { item, pattern } = line;
  const { identifier, task, options } = item;
  const name = identifier === task ? task : `${identifier} (task ${task})`;
  const details = neverFires(item.match)
    ? ["Warning: this never fires, as its months have no such day."]
    : new Timetable(item).ticks(now, Infinity, count).map((tick) => showTick(tick, options.tz));
  const extensions = beyondStock(line);
  if (extensions.length > 0) details.push(`graphile-worker cannot read: ${extensions.join(", ")}`);
  return [`${name}: ${pattern} in ${options.tz ?? "UTC"}`, ...details.map((text) => `  ${text}`)];
}

function showTick(tick: number, timeZone: string | undefined): string {
  const time = new Date(tick);
  const utc = time.toISOString().replace(".000", "");
  const weekday = time.toLocaleDateString("en-US", {
    timeZone: timeZone ?? "UTC",
    weekday: "short",
  });
  // Swedish dates are written as ISO 8601 writes them.
  const local = timeZone === undefined ? "" : ` ${time.toLocaleString("sv-SE", { timeZone })}`;
  return `${utc}  ${weekday}${local}`;
}
