import { parseStored } from "../cron/stored.ts";
import { Timetable } from "../cron/timetable.ts";
import type { ParsedCronItem } from "../cron/types.ts";
import { readActivity } from "../db/activity.ts";
import type { ActivitySample } from "../db/activity.ts";
import { rescheduleJobs } from "../db/admin.ts";
import type { Pause } from "../db/controls.ts";
import type { Queryable } from "../db/database.ts";
import type { JobInfo } from "../db/job-info.ts";
import { listJobs } from "../db/job-list.ts";
import type { JobFilter, JobSummary, Position } from "../db/job-list.ts";
import * as overview from "../db/overview.ts";
import type { NodeSummary, QueueSummary, TaskSummary } from "../db/overview.ts";
import { HowdahError } from "../support/errors.ts";
import { signal } from "../workflows/signals.ts";
import { controlsOn } from "./controls.ts";
import type { Controls } from "./controls.ts";
import { deadLettersOn } from "./dead-letters.ts";
import type { DeadLetters } from "./dead-letters.ts";
import { patternText } from "./pattern-text.ts";
import { getJob } from "./results.ts";

export class NotFoundError extends HowdahError {}

/** The thing exists, but is in no state for what was asked. */
export class ConflictError extends HowdahError {}

export interface Overview {
  depth: number;
  tasks: TaskSummary[];
  nodes: NodeSummary[];
  pauses: Pause[];
  /** The tasks' counts stop here. */
  countLimit: number;
}

export interface Paging {
  /** The `next` of the page before. */
  cursor?: string;
  limit?: number;
}

export interface ScheduleSummary {
  identifier: string;
  source: "stored" | "crontab";
  /** Null, like `nextTick`, for an item that only another node's crontab has. */
  task: string | null;
  match: string | null;
  payload: unknown;
  options: object;
  nextTick: Date | null;
  lastTick: Date | null;
}

const DEFAULT_PAGE = 50;
const TICK_HORIZON_MS = 5 * 366 * 86_400_000;

/** What an operator can see and do. The command line and the HTTP API are thin layers over it. */
export class Admin {
  readonly controls: Controls;
  readonly deadLetters: DeadLetters;
  readonly #db: Queryable;

  constructor(db: Queryable) {
    this.#db = db;
    this.controls = controlsOn(db);
    this.deadLetters = deadLettersOn(db);
  }

  async overview(): Promise<Overview> {
    const [depth, tasks] = await Promise.all([overview.readDepth(this.#db), this.tasks()]);
    const [nodes, pauses] = await Promise.all([this.nodes(), this.controls.getPauses()]);
    const countLimit = tasks[0]?.countLimit ?? overview.COUNT_LIMIT;
    return { depth, tasks, nodes, pauses, countLimit };
  }

  tasks(): Promise<TaskSummary[]> {
    return overview.summariseTasks(this.#db);
  }

  nodes(): Promise<NodeSummary[]> {
    return overview.summariseNodes(this.#db);
  }

  activity(): Promise<ActivitySample[]> {
    return readActivity(this.#db);
  }

  async queues(paging: Paging): Promise<{ queues: QueueSummary[]; next: string | null }> {
    const { cursor = "0", limit = DEFAULT_PAGE } = paging;
    if (!/^\d{1,9}$/.test(cursor)) throw badCursor();
    const queues = await overview.summariseQueues(this.#db, Number(cursor), limit);
    return { queues, next: queues.length < limit ? null : String(queues.at(-1)?.id) };
  }

  async jobs(query: JobFilter & Paging): Promise<{ jobs: JobSummary[]; next: string | null }> {
    const { cursor, limit = DEFAULT_PAGE, ...filter } = query;
    const after = cursor === undefined ? undefined : positionOf(cursor);
    const { jobs, last } = await listJobs(this.#db, filter, after, limit);
    return {
      jobs,
      next: jobs.length < limit ? null : Buffer.from(JSON.stringify(last)).toString("base64url"),
    };
  }

  async signal(id: string, name: string, payload: unknown): Promise<void> {
    if (await signal(this.#db, id, name, payload)) return;
    throw new ConflictError(
      `Job ${id} is ${(await this.job(id)).state}, and takes no more signals.`,
    );
  }

  async job(id: string): Promise<JobInfo> {
    const job = await getJob(this.#db, id);
    if (job) return job;
    throw new NotFoundError(
      `There is no job ${id}. One that succeeds is kept only with --keep-completed.`,
    );
  }

  /** Has a job run now. One without attempts gets them all back. */
  async retry(id: string): Promise<"requeued" | "rescheduled"> {
    const { state } = await this.job(id);
    if (state === "dead" && (await this.deadLetters.requeue(id)) > 0) return "requeued";
    const changes = { runAt: "now", attempts: state === "failed" ? 0 : undefined };
    const canRun = ["queued", "scheduled", "failed"].includes(state);
    if (canRun && (await rescheduleJobs(this.#db, [id], changes)).length > 0) return "rescheduled";
    throw new ConflictError(
      `Job ${id} cannot be retried: it is ${canRun ? "no longer waiting" : state}.`,
    );
  }

  async cancel(id: string): Promise<"cancelled" | "cancelling"> {
    const result = await this.controls.cancelJob(id);
    if (result !== null) return result;
    throw new ConflictError(`Job ${id} cannot be cancelled: it is ${(await this.job(id)).state}.`);
  }

  /** Frees the locks of a node that the operator knows to be dead. */
  async unlock(
    id: string,
    dryRun = false,
  ): Promise<{ unlockedJobs: number; unlockedQueues: number }> {
    const node = (await this.nodes()).find((each) => each.id === id);
    if (node === undefined)
      throw new NotFoundError(`No node "${id}" is registered or holds a lock.`);
    if (node.alive)
      throw new ConflictError(`The node "${id}" is alive. Stop it, or cancel its jobs.`);
    if (!dryRun) await overview.unlockNode(this.#db, id);
    return { unlockedJobs: node.lockedJobs, unlockedQueues: node.lockedQueues };
  }

  /** The stored schedules, the given crontab's items, and whatever else has ever ticked. */
  async schedules(crontab: readonly ParsedCronItem[]): Promise<ScheduleSummary[]> {
    const ticks = await overview.readLastTicks(this.#db);
    const lastTicks = new Map(ticks.map(({ identifier, lastTick }) => [identifier, lastTick]));
    const summarise = (item: ParsedCronItem): ScheduleSummary => {
      const { identifier, task, payload, options } = item;
      const [next] = new Timetable(item).ticks(Date.now(), Date.now() + TICK_HORIZON_MS, 1);
      const [nextTick, lastTick] = [
        next ? new Date(next) : null,
        lastTicks.get(identifier) ?? null,
      ];
      return {
        identifier,
        source: "crontab",
        task,
        match: patternText(item.match),
        payload,
        options,
        nextTick,
        lastTick,
      };
    };
    const stored = (await this.controls.schedules.list()).map((schedule): ScheduleSummary => ({
      ...summarise(parseStored(schedule)),
      ...schedule,
      source: "stored",
    }));
    const unknown = { task: null, match: null, payload: null, options: {}, nextTick: null };
    const others = ticks
      .filter(({ identifier }) => !identifier.startsWith("howdah:"))
      .filter(({ identifier }) => !crontab.some((item) => item.identifier === identifier))
      .map((tick): ScheduleSummary => ({ ...tick, ...unknown, source: "crontab" }));
    return [...stored, ...crontab.map(summarise), ...others];
  }
}

function positionOf(cursor: string): Position {
  try {
    const position: unknown = JSON.parse(Buffer.from(cursor, "base64url").toString());
    if (Array.isArray(position) && /^\d{1,19}$/.test(String(position[0]))) return position as never;
  } catch {
    // Refused below.
  }
  throw badCursor();
}

function badCursor(): HowdahError {
  return new HowdahError("The cursor is not the `next` of an earlier page.");
}
