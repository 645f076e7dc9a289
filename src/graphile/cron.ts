import { resolve } from "node:path";

import type { NodeEvents } from "../coordinator/events.ts";
import type { Node } from "../coordinator/node.ts";
import { Watcher } from "../coordinator/watcher.ts";
import type { CronEvent } from "../cron/events.ts";
import { checkParsedItems, parseCrontab, readCrontab } from "../cron/parse.ts";
import { CronScheduler } from "../cron/scheduler.ts";
import { StoredSchedules } from "../cron/stored.ts";
import type { ParsedCronItem } from "../cron/types.ts";
import { codeOf } from "../support/errors.ts";
import type { Emitter } from "./emitter.ts";
import type { Cron } from "./event-types.ts";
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
  const items = await readCrontabFile(resolveSetup({ ...options, crontabFile: crontabPath }));
  return { items, release: () => undefined };
}

export function crontabPathOf({ settings }: Setup): string {
  return resolve(settings.crontabFile ?? "crontab");
}

/** The items from code, or else from the crontab file. */
export async function cronItemsOf(setup: Setup): Promise<ParsedCronItem[]> {
  const { crontab, parsedCronItems } = setup.options;
  if (parsedCronItems) return checkParsedItems(parsedCronItems);
  return typeof crontab === "string" ? parseCrontab(crontab) : readCrontabFile(setup);
}

async function readCrontabFile(setup: Setup): Promise<ParsedCronItem[]> {
  const path = crontabPathOf(setup);
  try {
    return await readCrontab(path);
  } catch (error) {
    if (codeOf(error) !== "ENOENT") throw error;
    if (setup.settings.crontabFile)
      setup.logger.warn(`There is no crontab at ${path}: cron is off.`);
    return [];
  }
}

export function attachCron(
  node: Node,
  setup: Setup,
  emitter: Emitter,
  items: ParsedCronItem[],
): void {
  const { settings, logger, options } = setup;
  const scheduler = new CronScheduler(
    {
      db: node.link.chores,
      logger,
      useNodeTime: settings.useNodeTime,
      emit(event) {
        const { type, ...fields } = event;
        tellTicks(node.context.events, event);
        emitter.emit(`cron:${type}`, { cron, ...fields });
      },
    },
    items,
  );
  const cron: Cron = { release: () => scheduler.stop(), promise: node.finished };
  node.attach(scheduler);

  const sources = { crontab: items, stored: [] as ParsedCronItem[] };
  const update = (changed: Partial<typeof sources>): void => {
    scheduler.setItems(Object.values(Object.assign(sources, changed)).flat());
    node.context.events.emit("crontabLoaded", sources.crontab);
  };
  node.context.events.emit("crontabLoaded", items);
  const schedules = new StoredSchedules(node.link.chores, logger, (stored) => update({ stored }));
  node.context.events.on("schedulesSeen", (version) => schedules.sawVersion(version));
  node.attach(schedules);

  if (settings.watch && !options.parsedCronItems && typeof options.crontab !== "string") {
    const reload = async (): Promise<void> => update({ crontab: await readCrontabFile(setup) });
    node.attach(new Watcher("the crontab", crontabPathOf(setup), reload, logger));
  }
}

function tellTicks(events: NodeEvents, event: CronEvent): void {
  if (event.type !== "schedule" && event.type !== "scheduled") return;
  const name = event.type === "schedule" ? "cronDue" : "cronTicked";
  for (const { identifier, job } of event.jobsAndIdentifiers) {
    events.emit(name, { identifier, task: job.task, tick: new Date(job.runAt) });
  }
}
