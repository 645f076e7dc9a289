import { readSchedules } from "../db/controls.ts";
import type { ScheduleRow } from "../db/controls.ts";
import type { Queryable } from "../db/database.ts";
import { messageOf } from "../support/errors.ts";
import type { Logger } from "../support/logger.ts";
import { Loop } from "../support/service.ts";
import type { Service } from "../support/service.ts";
import { RetryState } from "../support/retry-state.ts";
import { parseCronItem } from "./parse.ts";
import type { CronItem, CronItemOptions, ParsedCronItem } from "./types.ts";

/** A cron item that is kept in the database, and managed at run time. */
export interface StoredSchedule {
  /** Its name, of up to 128 characters. */
  identifier: string;
  task: string;
  /** A pattern, as in a crontab. */
  match: string;
  payload?: Record<string, unknown>;
  options?: CronItemOptions;
}

/** Its ticks are claimed under a prefix, so that it cannot be taken for a crontab's item. */
export function parseStored({ identifier, ...item }: StoredSchedule): ParsedCronItem {
  const prefixed: CronItem = { ...item, identifier: `howdah:${identifier}` };
  return parseCronItem(prefixed, `The schedule "${identifier}"`);
}

export async function listStored(db: Queryable): Promise<StoredSchedule[]> {
  return (await readSchedules(db)).map(asStored);
}

function asStored({ identifier, item }: ScheduleRow): StoredSchedule {
  return { ...item, identifier } as StoredSchedule;
}

/** Reads the stored schedules whenever they have changed. */
export class StoredSchedules implements Service {
  readonly #loop: Loop;
  #version = "";

  constructor(db: Queryable, logger: Logger, onChange: (items: ParsedCronItem[]) => void) {
    const parseOrSkip = (schedule: StoredSchedule): ParsedCronItem[] => {
      try {
        return [parseStored(schedule)];
      } catch (error) {
        logger.error(`Passing over a stored schedule. ${messageOf(error)}`);
        return [];
      }
    };
    const retries = new RetryState("read the stored schedules", logger);
    this.#loop = new Loop(() =>
      retries.attempt(async () => {
        const rows = await readSchedules(db);
        // It may be newer than the one that was seen, and a removal could bring that one back.
        this.#version = rows[0]?.version ?? "";
        onChange(rows.map(asStored).flatMap(parseOrSkip));
        return Infinity;
      }),
    );
  }

  sawVersion(version: string): void {
    if (version === this.#version) return;
    this.#version = version;
    this.#loop.hurry();
  }

  start(): void {
    this.#loop.start(this.#version === "" ? Infinity : 0);
  }

  stop(): Promise<void> {
    return this.#loop.stop();
  }
}
