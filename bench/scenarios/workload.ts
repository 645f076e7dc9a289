import type { Backlog } from "../engines/engine.ts";
import { FOR_SHORT_JOBS, type Setting } from "../engines/graphile-worker.ts";
import { howdah } from "../engines/howdah.ts";
import { type SharedQueue, SLOTS } from "../engines/shared-schema.ts";
import { copyOf, withCopies } from "../engines/workload.ts";
import { withDistance } from "../measure/distance.ts";
import { measureDrain } from "../measure/drain.ts";
import { enter, type Sample, type Scenario, type Trial } from "./scenario.ts";

/** A backlog that Howdah and graphile-worker each drain, and the conditions under which they do. */
export interface Workload {
  description: string;
  backlog: Backlog;
  /** The task goes by this many names, which the jobs have in turn. */
  tasks?: number;
  /** Jobs that are in the table all along, and do not run. */
  bystanders?: Backlog;
  slots?: number;
  /** For Howdah alone. */
  flags?: string[];
  logsSuccess?: true;
  roundTripMs?: number;
  /** The settings of graphile-worker that are tried. */
  against?: Setting[];
  windowMs?: number;
}

const WINDOW_MS = 3_000;
const QUICK_SCALE = 0.01;

/** `define` is called only if the scenario is run. */
export function workload(name: string, define: () => Workload): Scenario {
  return {
    name,
    unit: "jobs/s",
    shownDetails: { databaseCpuUsPerJob: "PostgreSQL CPU µs/job", peakResidentMB: "Peak MB" },
    plan({ quick, scale }) {
      const defined = scaled(define(), quick ? QUICK_SCALE : scale);
      const { description, against = FOR_SHORT_JOBS, flags } = defined;
      const rivals = against.map(({ label, engine, processes }) =>
        enter(engine, (queue, trial) => measure(queue, trial, defined, processes), {
          label,
          isTriedOut: true,
        }),
      );
      const ours = enter(howdah, (queue, trial) => measure(queue, trial, defined, 1, flags));
      return { description, entrants: [ours, ...rivals] };
    },
  };
}

function scaled(defined: Workload, scale: number): Workload {
  const { backlog, windowMs = WINDOW_MS } = defined;
  const count = Math.ceil(backlog.count * scale);
  return { ...defined, backlog: { ...backlog, count }, windowMs: windowMs * Math.max(1, scale) };
}

async function measure(
  queue: SharedQueue,
  trial: Trial,
  defined: Workload,
  processes: number,
  flags: string[] = [],
): Promise<Sample> {
  const { backlog, tasks = 1, bystanders, slots = SLOTS, logsSuccess, roundTripMs } = defined;
  await queue.table.createResults();
  if (bystanders) {
    await queue.add(bystanders);
    await queue.table.setAside();
  }
  const drain = {
    backlog: tasks === 1 ? backlog : overTasks(backlog, tasks),
    processes,
    windowMs: defined.windowMs,
  };
  const drainFrom = (url: string): Promise<Sample> =>
    withCopies(backlog.task, tasks, (cwd) => {
      const own = { DATABASE_URL: url, ...(logsSuccess && { NO_LOG_SUCCESS: "" }) };
      const options = { slots: Math.ceil(slots / processes), flags, cwd };
      return measureDrain(
        { ...queue, startWorker: (env) => queue.startWorker({ ...env, ...own }, options) },
        trial,
        drain,
      );
    });
  const { url } = trial.database;
  return roundTripMs ? withDistance(url, roundTripMs, drainFrom) : drainFrom(url);
}

export function overTasks(backlog: Backlog, tasks: number): Backlog {
  return {
    ...backlog,
    shapeOf: (n) => ({ task: copyOf(backlog.task, n % tasks), ...backlog.shapeOf?.(n) }),
  };
}
