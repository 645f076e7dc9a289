import { readHead, RECORD_SEPARATOR } from "../db/job-record.ts";
import { monotonicNow } from "../support/clock.ts";
import { ActiveJob } from "../tasks/active-job.ts";
import { DONE } from "../tasks/outcome.ts";
import { runJob } from "../tasks/run-job.ts";
import type { HandlerServices } from "../tasks/types.ts";
import type { Runnable, Workshop } from "../tasks/workshop.ts";
import type { Board } from "./board.ts";
import { BusyMeter } from "./busy-meter.ts";
import type { AbortOrder, Chunk, JobReport } from "./protocol.ts";

/** A chunk that has run this long was misjudged. Its remaining jobs are better placed afresh. */
export const CHUNK_OVERRUN_MS = 10;

const REMOVED_TASK: Runnable = {
  handler() {
    throw new Error("The task was removed from this node after the job was leased");
  },
  backoff: undefined,
  keepMs: 0,
};

/** Runs chunks on this event loop: a thread's, or inline the coordinator's own. */
export class ChunkRunner {
  readonly #board: Board;
  readonly #tasks: Workshop["tasks"];
  readonly #services: HandlerServices;
  readonly #report: (report: JobReport) => void;
  readonly #meter = new BusyMeter();
  readonly #awaited = new Map<number, { index: number; job: ActiveJob; mark: number }>();

  constructor(
    board: Board,
    { tasks, context }: Workshop,
    services: HandlerServices,
    report: (report: JobReport) => void,
  ) {
    this.#board = board;
    this.#tasks = tasks;
    this.#services = { ...services, context };
    this.#report = report;
  }

  /** Resolves with false if the chunk was abandoned, and its cell is another's by now. */
  async run(chunk: Chunk): Promise<boolean> {
    const { cell, nodeId, lockedAt, isWatched } = chunk;
    const board = this.#board;
    let now = monotonicNow();
    if (now > chunk.startBy) return true;
    const stopAt = now + CHUNK_OVERRUN_MS;

    let index = 0;
    for (const record of chunk.records.split(RECORD_SEPARATOR)) {
      const head = readHead(record);
      const taskIdentifier = chunk.taskNames[head.taskId] ?? "";
      const task = this.#tasks.get(taskIdentifier) ?? REMOVED_TASK;
      if (now > stopAt || !board.claim(cell, index, now)) break;
      if (isWatched) this.#report({ type: "started", cell, index });

      const job = new ActiveJob(record, head, { taskIdentifier, nodeId, lockedAt }, task, now);
      const mark = this.#meter.enter(now);
      let ending = runJob(job, this.#services);
      board.leaveCpu();
      if (ending instanceof Promise) {
        this.#awaited.set(cell, { index, job, mark });
        ending = await ending;
        if (this.#awaited.get(cell)?.job !== job) return false;
      }

      now = monotonicNow();
      board.setTiming(cell, index, now - job.startedAt, this.#meter.leave(now, mark));
      // Before the board shows it finished, or the coordinator would take it for done.
      if (isWatched || ending !== DONE) this.#report({ type: "ended", cell, index, ending });
      board.finish(cell);
      index += 1;
    }
    this.#awaited.delete(cell);
    return true;
  }

  /** Stops waiting for a handler. Whatever it does later goes unheard. */
  abandon(cell: number): void {
    const awaited = this.#awaited.get(cell);
    if (awaited) this.#meter.leave(monotonicNow(), awaited.mark);
    this.#awaited.delete(cell);
  }

  abort({ cell, index, cause }: AbortOrder): void {
    const awaited = this.#awaited.get(cell);
    if (awaited?.index !== index) return;
    // First, so that a listener which hangs or throws is held against this job.
    this.#report({ type: "abort-seen", cell });
    awaited.job.abort(cause);
  }
}
