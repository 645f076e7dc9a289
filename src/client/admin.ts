import { parseStored } from "../cron/stored.ts";
import { Timetable } from "../cron/timetable.ts";
import type { ParsedCronItem } from "../cron/types.ts";
import { readActivity } from "../db/activity.ts";
import type { ActivitySample } from "../db/activity.ts";
import type { Pause } from "../db/controls.ts";
import type { Transactor } from "../db/database.ts";
import { groupErrors } from "../db/failures.ts";
import type { ErrorGroup } from "../db/failures.ts";
import type { JobInfo } from "../db/job-info.ts";
import * as overview from "../db/overview.ts";
import type { LongRun, NodeSummary, QueueSummary, TaskSummary } from "../db/overview.ts";
import { HowdahError } from "../support/errors.ts";
import { signal } from "../workflows/signals.ts";
import { changeJobs, changeMatching, parsePlace } from "./bulk-changes.ts";
import type { BulkRequest, BulkResult, JobChange, NewPlace } from "./bulk-changes.ts";
import { controlsOn } from "./controls.ts";
import type { Controls } from "./controls.ts";
import { deadLettersOn } from "./dead-letters.ts";
import type { DeadLetters } from "./dead-letters.ts";
import { noNodeHas } from "./hindrances.ts";
import { parseJobFilter } from "./job-filter.ts";
import type { JobFilter } from "./job-filter.ts";
import { badCursor, DEFAULT_PAGE, pageOfJobs } from "./job-pages.ts";
import type { JobPage, Paging } from "./job-pages.ts";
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
  longRuns: LongRun[];
  /** The tasks' counts stop here. */
  countLimit: number;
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

const TICK_HORIZON_MS = 5 * 366 * 86_400_000;

/** What an operator can see and do. The command line and the HTTP API are thin layers over it. */
export class Admin {
  readonly controls: Controls;
  readonly deadLetters: DeadLetters;
  readonly #db: Transactor;

  constructor(db: Transactor) {
    this.#db = db;
    this.controls = controlsOn(db);
    this.deadLetters = deadLettersOn(db);
  }

  async overview(): Promise<Overview> {
    const [depth, tasks] = await Promise.all([overview.readDepth(this.#db), this.tasks()]);
    const [nodes, pauses] = await Promise.all([this.nodes(), this.controls.getPauses()]);
    const longRuns = await overview.findLongRuns(this.#db);
    const countLimit = tasks[0]?.countLimit ?? overview.COUNT_LIMIT;
    return { depth, tasks, nodes, pauses, longRuns, countLimit };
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

  async jobs({ cursor, limit, ...filter }: JobFilter & Paging): Promise<JobPage> {
    return pageOfJobs(this.#db, parseJobFilter(filter), { cursor, limit });
  }

  errors(task: string | undefined): Promise<ErrorGroup[]> {
    return groupErrors(this.#db, task);
  }

  /** A warning for each name that looks like a slip. Without a live node, none can be told. */
  async doubtsAbout(tasks: Iterable<string>): Promise<string[]> {
    const known = await overview.liveTaskNames(this.#db);
    const unknown = known.length === 0 ? [] : [...tasks].filter((task) => !known.includes(task));
    return unknown.map((task) => noNodeHas(task, known));
  }

  async signal(id: string, name: string, payload: unknown): Promise<void> {
    if (await signal(this.#db, id, name, payload)) return;
    throw new ConflictError(
      `Job ${id} is ${(await this.job(id)).state}, and takes no more signals.`,
    );
  }

  async job(id: string): Promise<JobInfo> {
    const job = await getJob(this.#db, id, true);
    if (job) return job;
    throw new NotFoundError(
      `There is no job ${id}. One that succeeds is kept only with --keep-completed.`,
    );
  }

  /** Has a job run now. One without attempts gets them all back. */
  async retry(id: string): Promise<"requeued" | "rescheduled"> {
    return (await this.#change("retry", id)).state === "dead" ? "requeued" : "rescheduled";
  }

  async reschedule(id: string, place: NewPlace): Promise<"rescheduled"> {
    await this.#change("reschedule", id, place);
    return "rescheduled";
  }

  async #change(
    change: "retry" | "reschedule",
    id: string,
    given: NewPlace = {},
  ): Promise<JobInfo> {
    const place = parsePlace(change, given);
    const job = await this.job(id);
    const count = await this.#db.transaction((transaction) =>
      changeJobs(transaction, change, [job], place),
    );
    if (count > 0) return job;
    const why =
      place.toTask === undefined ? "no longer waiting" : "part of a workflow, or no longer waiting";
    const state = ["queued", "scheduled"].includes(job.state) ? why : job.state;
    throw new ConflictError(
      `Job ${id} cannot be ${change === "retry" ? "retried" : "rescheduled"}: it is ${state}.`,
    );
  }

  changeMatching(change: JobChange, request: BulkRequest): Promise<BulkResult> {
    return changeMatching(this.#db, change, request);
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
