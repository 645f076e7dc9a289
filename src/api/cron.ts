import { resolve } from "node:path";

import type { Crontab } from "../coordinator/cron.ts";
import { checkParsedItems, parseCrontab, readCrontab } from "../cron/parse.ts";
import type { ParsedCronItem } from "../cron/types.ts";
import { codeOf } from "../support/errors.ts";
import type { SharedOptions } from "./options.ts";
import { resolveSetup } from "./setup.ts";
import type { Setup } from "./setup.ts";

export interface WatchedCronItems {
  items: ParsedCronItem[];
  release: () => void;
}

export async function getCronItems(
  options: SharedOptions,
  crontabPath: string,
): Promise<WatchedCronItems> {
  const setup = resolveSetup(options);
  const items = await readCrontabFile({
    ...setup,
    settings: { ...setup.settings, crontabFile: crontabPath },
  });
  return { items, release: () => undefined };
}

export function crontabPathOf({ settings }: Setup): string {
  return resolve(settings.crontabFile ?? "crontab");
}

/** The items from code, or else from the crontab file. */
export async function crontabOf(setup: Setup): Promise<Crontab> {
  const { crontab, parsedCronItems } = setup.options;
  if (parsedCronItems)
    return { items: checkParsedItems(parsedCronItems), changed: watchList(parsedCronItems) };
  if (typeof crontab === "string" && (crontab !== "" || !setup.options.crontabFile))
    return { items: parseCrontab(crontab) };
  const file = { path: crontabPathOf(setup), read: () => readCrontabFile(setup) };
  return { items: await file.read(), file };
}

/** Applications add and remove schedules by changing the array that they gave. */
function watchList(list: ParsedCronItem[]): Crontab["changed"] {
  let seen = [...list];
  return () => {
    if (list.length === seen.length && list.every((item, index) => item === seen[index]))
      return undefined;
    seen = [...list];
    return checkParsedItems(seen);
  };
}

async function readCrontabFile(setup: Setup): Promise<ParsedCronItem[]> {
  const path = crontabPathOf(setup);
  try {
    return await readCrontab(path);
  } catch (error) {
    if (codeOf(error) !== "ENOENT") throw error;
    if (path !== resolve("crontab"))
      setup.logger.warn(`There is no crontab at ${path}: cron is off.`);
    return [];
  }
}
