import type { HeldJob } from "../coordinator/held-job.ts";
import type { Node } from "../coordinator/node.ts";
import type { Ending } from "../tasks/outcome.ts";
import type { Emitter } from "./emitter.ts";
import type { Worker, WorkerPool } from "./event-types.ts";
import type { ShutdownMiddleware } from "./shutdown-middleware.ts";

/** graphile-worker ties each job to a worker. A node has only slots, so these stand in for them. */
export class Workers {
  readonly all: readonly [Worker, ...Worker[]];
  readonly #node: Node;
  readonly #jobs = new Map<Worker, HeldJob>();
  readonly #workers = new WeakMap<HeldJob, Worker>();

  constructor(
    node: Node,
    workerPool: WorkerPool,
    shutdown: ShutdownMiddleware,
    firstId: string | undefined,
  ) {
    const make = (index: number): Worker => {
      const worker: Worker = {
        workerPool,
        workerId: (index === 0 && firstId) || `${workerPool.id}-${index}`,
        nudge: () => {
          node.context.events.emit("workAvailable");
          return this.#jobOf(worker) === undefined;
        },
        release: async (force = false) => {
          if (!node.isStopping && shutdown.workerExited(worker)) return;
          shutdown.unasked(force, "A worker was released");
          await shutdown.ended();
        },
        promise: node.finished,
        getActiveJob: () => this.#jobOf(worker)?.job ?? null,
      };
      return worker;
    };
    const others = node.context.settings.concurrency - 1;
    this.#node = node;
    this.all = [make(0), ...Array.from({ length: others }, (_, index) => make(index + 1))];
  }

  /** The job's worker, which is a free one the first time. */
  of(job: HeldJob): Worker {
    let worker = this.#workers.get(job);
    if (worker === undefined) {
      worker = this.all.find((each) => this.#jobOf(each) === undefined) ?? this.all[0];
      this.#workers.set(job, worker);
    }
    return worker;
  }

  occupy(job: HeldJob): void {
    this.#jobs.set(this.of(job), job);
  }

  vacate(job: HeldJob): void {
    const worker = this.#workers.get(job);
    if (worker && this.#jobs.get(worker) === job) this.#jobs.delete(worker);
  }

  #jobOf(worker: Worker): HeldJob | undefined {
    const job = this.#jobs.get(worker);
    return job && this.#node.held.has(job) ? job : undefined;
  }
}

const JOB_EVENTS = ["job:start", "job:success", "job:error", "job:failed", "job:complete"] as const;

/** The `job:` events, in the coordinator, wherever the job ran. Unheard, they cost nothing. */
export function emitJobEvents(node: Node, emitter: Emitter, workers: Workers): void {
  const { events } = node.context;
  const isHeard = emitter.watch(JOB_EVENTS);
  events.watchJobs(isHeard);

  events.on("jobStarted", (held) => {
    workers.occupy(held);
    emitter.emit("job:start", { worker: workers.of(held), job: held.job });
  });
  events.on("jobEnded", (held, ending) => {
    if (!events.areJobsWatched) return;
    const about = { worker: workers.of(held), job: held.job };
    if (ending.outcome.kind === "done") {
      emitter.emit("job:success", about);
    } else if (ending.outcome.kind !== "snoozed") {
      const failure = { ...about, error: errorOf(ending), batchJobErrors: ending.batchErrors };
      emitter.emit("job:error", failure);
      if (ending.outcome.kind === "failed") emitter.emit("job:failed", failure);
    }
    workers.vacate(held);
  });
  events.on("jobSettled", (held, ending) => {
    if (!isHeard()) return;
    emitter.emit("job:complete", {
      worker: workers.of(held),
      job: held.job,
      error: errorOf(ending),
    });
  });
}

function errorOf({ outcome, thrown }: Ending): unknown {
  if (outcome.kind === "done" || outcome.kind === "snoozed") return null;
  if (outcome.kind === "cancelled") return new Error("The job was cancelled");
  return outcome.kind === "returned" ? new Error("The job was interrupted") : thrown;
}
