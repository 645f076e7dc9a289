import { parseFields, required } from "../config/fields.ts";
import { shortText, text } from "../config/values.ts";
import { listStored, parseStored } from "../cron/stored.ts";
import type { StoredSchedule } from "../cron/stored.ts";
import { cancelJob, deleteSchedule, listPauses, saveSchedule, setPaused } from "../db/controls.ts";
import type { CancelResult, Pause } from "../db/controls.ts";
import type { Queryable } from "../db/database.ts";
import { HowdahError } from "../support/errors.ts";
import { toJson } from "../tasks/json.ts";
import { checkJobId } from "./ids.ts";

export type PauseTarget = { task: string } | { queue: string };

export interface Schedules {
  /** Adds the schedule, or replaces the one with its identifier. */
  set: (schedule: StoredSchedule) => Promise<void>;
  /** Returns whether there was one. */
  remove: (identifier: string) => Promise<boolean>;
  list: () => Promise<StoredSchedule[]>;
}

/** Each takes effect on every Howdah node. */
export interface Controls {
  /** Running jobs finish, and no more start. Returns false if it was paused already. */
  pause: (target: PauseTarget) => Promise<boolean>;
  /** Returns false if it was not paused. */
  resume: (target: PauseTarget) => Promise<boolean>;
  getPauses: () => Promise<Pause[]>;
  /** A waiting job never runs. A running one is aborted, and not tried again. */
  cancelJob: (id: string) => Promise<CancelResult>;
  schedules: Schedules;
}

const MAX_SCHEDULE_BYTES = 1024 * 1024;

export function controlsOn(db: Queryable): Controls {
  return {
    pause: async (target) => setPaused(db, pauseOf(target), true),
    resume: async (target) => setPaused(db, pauseOf(target), false),
    getPauses: () => listPauses(db),
    cancelJob: async (id) => cancelJob(db, checkJobId(id)),
    schedules: {
      async set(schedule) {
        const { identifier, ...item } = checkSchedule(schedule);
        await saveSchedule(db, identifier, toJson(item, "The schedule", MAX_SCHEDULE_BYTES));
      },
      remove: (identifier) => deleteSchedule(db, identifier),
      list: () => listStored(db),
    },
  };
}

function pauseOf(target: PauseTarget): Omit<Pause, "pausedAt"> {
  const { task, queue } = parseFields(target, { task: shortText, queue: shortText }, "A pause");
  if (task !== undefined && queue === undefined) return { kind: "task", name: task };
  if (queue !== undefined && task === undefined) return { kind: "queue", name: queue };
  throw new HowdahError("A pause needs either a task or a queue.");
}

function checkSchedule(schedule: StoredSchedule): StoredSchedule {
  const checkedLater = (value: unknown): unknown => value;
  const shape = {
    identifier: shortText,
    task: shortText,
    match: text,
    payload: checkedLater,
    options: checkedLater,
  };
  required(parseFields(schedule, shape, "A schedule").identifier, "identifier", "A schedule");
  parseStored(schedule);
  return schedule;
}
