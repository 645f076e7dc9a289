import { patternText } from "../client/pattern-text.ts";
import type { CronEvent } from "../cron/events.ts";
import { fieldsOf } from "../cron/pattern.ts";
import { CronScheduler } from "../cron/scheduler.ts";
import { StoredSchedules } from "../cron/stored.ts";
import type { ParsedCronItem } from "../cron/types.ts";
import type { Database } from "../db/database.ts";
import { messageOf } from "../support/errors.ts";
import { startAll, stopAll } from "../support/service.ts";
import type { Service } from "../support/service.ts";
import type { NodeContext } from "./context.ts";
import type { NodeEvents } from "./events.ts";
import { Watcher } from "./watcher.ts";

export interface Crontab {
  readonly items: ParsedCronItem[];
  /** Gives the items, if they have changed since the last call. */
  readonly changed?: () => ParsedCronItem[] | undefined;
  /** Set if they came from a file. */
  readonly file?: { readonly path: string; readonly read: () => Promise<ParsedCronItem[]> };
}

const FIELD_NAMES = ["second", "minute", "hour", "day", "month", "weekday"];

/** Schedules the crontab's items together with the stored ones, and follows changes to either. */
export function cronService(
  context: NodeContext,
  db: Database,
  { items, file, changed }: Crontab,
): Service {
  const { settings, logger, events } = context;
  const emit = (event: CronEvent): void => {
    tellTicks(events, event);
    events.emit("cron", event);
  };
  const scheduler = new CronScheduler(
    { db, logger, useNodeTime: settings.useNodeTime, emit },
    items,
  );
  const sources = { crontab: items, stored: [] as ParsedCronItem[] };
  const update = (change: Partial<typeof sources>): void => {
    scheduler.setItems(Object.values(Object.assign(sources, change)).flat());
    events.emit("crontabLoaded", sources.crontab);
  };
  const schedules = new StoredSchedules(db, logger, (stored) => update({ stored }));
  events.on("heartbeat", ({ schedulesVersion }) => schedules.sawVersion(schedulesVersion));
  events.on("heartbeat", () => {
    try {
      const crontab = changed?.();
      if (crontab) update({ crontab });
    } catch (error) {
      logger.error(`Keeping the earlier cron items: ${messageOf(error)}`);
    }
  });

  tellOfSeconds(context);

  const services: Service[] = [scheduler, schedules];
  if (settings.watch && file) {
    const reload = async (): Promise<void> => update({ crontab: await file.read() });
    services.push(new Watcher("the crontab", file.path, reload, logger));
  }
  return {
    start() {
      events.emit("crontabLoaded", items);
      return startAll(services);
    },
    stop: () => stopAll(services),
  };
}

/** One `*` too many makes a daily job hourly, and is no error. */
function tellOfSeconds({ events, logger }: NodeContext): void {
  const told = new WeakSet<ParsedCronItem>();
  events.on("crontabLoaded", (items) => {
    for (const item of items.filter((each) => fieldsOf(each.match)?.seconds && !told.has(each))) {
      told.add(item);
      const words = patternText(item.match)?.split(" ") ?? [];
      const reading = FIELD_NAMES.map((name, index) => `${name} ${words[index] ?? ""}`).join(", ");
      logger.info(
        `The cron entry "${item.identifier}" has six fields, so the first is read as seconds: ${reading}`,
      );
    }
  });
}

function tellTicks(events: NodeEvents, event: CronEvent): void {
  if (event.type !== "schedule" && event.type !== "scheduled") return;
  const name = event.type === "schedule" ? "cronDue" : "cronTicked";
  for (const { identifier, job } of event.jobsAndIdentifiers) {
    events.emit(name, { identifier, task: job.task, tick: new Date(job.runAt) });
  }
}
