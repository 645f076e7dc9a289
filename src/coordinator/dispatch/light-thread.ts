import type { ExecutorPool } from "../executors/executor-pool.ts";
import type { Executor } from "../executors/executor.ts";
import type { HeldJob } from "../held-job.ts";
import type { TaskCatalog } from "../task-catalog.ts";
import { ANSWER_MS } from "./placement.ts";

/** A task whose jobs keep a thread from answering for this long is heavy. Any other is light. */
export const HEAVY_MS = 25;
/** Threads answer for a moment between two heavy jobs, which is no reason to give them light ones. */
const CROWDED_MS = 1_000;
/** A busy host can make a light job look heavy. So a block is forgotten after this many times its length. */
const MEMORY_FACTOR = 40;

/**
 * While heavy jobs fill the regular threads, one more thread runs the light ones, and the kernel shares
 * the cores between them. The regular threads still take any job, so a wrong guess costs only the wait
 * that there would have been without it.
 */
export class LightThread {
  readonly #pool: ExecutorPool;
  readonly #catalog: TaskCatalog;
  /** By task id: for how long its jobs have lately been seen to block a thread. */
  readonly #blockMs = new Map<number, number>();
  readonly #blockSeenAt = new Map<number, number>();
  #crowdedUntil = 0;

  constructor(pool: ExecutorPool, catalog: TaskCatalog) {
    this.#pool = pool;
    this.#catalog = catalog;
  }

  get heavyTaskIds(): number[] {
    return [...this.#blockMs.keys()].filter((id) => this.#isHeavy(id));
  }

  readonly takes = (job: HeldJob): boolean => !this.#isHeavy(job.task.id);

  /** The thread, if it is needed and answers. */
  executor(now: number): Executor | undefined {
    const extra = now < this.#crowdedUntil ? this.#pool.extra() : undefined;
    return extra && extra.silentMs(now) < HEAVY_MS ? extra : undefined;
  }

  /** Samples the threads, which costs their jobs nothing. */
  observe(
    now: number,
    hasFreeSlot: boolean,
    jobOn: (thread: Executor) => HeldJob | undefined,
  ): void {
    for (const [id, blockMs] of this.#blockMs) {
      if (now - (this.#blockSeenAt.get(id) ?? 0) > MEMORY_FACTOR * blockMs)
        this.#blockMs.delete(id);
    }
    let blockedThreads = 0;
    const regular = this.#pool.regular();
    for (const executor of this.#pool.all()) {
      const silentMs = executor.silentMs(now);
      const job = silentMs >= ANSWER_MS ? jobOn(executor) : undefined;
      if (job === undefined) continue;
      job.blockMs = Math.max(job.blockMs, silentMs);
      this.#blockMs.set(job.task.id, Math.max(silentMs, this.#blockMs.get(job.task.id) ?? 0));
      this.#blockSeenAt.set(job.task.id, now);
      if (silentMs >= HEAVY_MS && regular.includes(executor)) blockedThreads += 1;
    }
    if (!hasFreeSlot || blockedThreads === 0 || blockedThreads < regular.length) return;
    if (this.#catalog.tasks.every(({ id }) => this.#isHeavy(id))) return;
    this.#crowdedUntil = now + CROWDED_MS;
    this.#pool.addExtra();
  }

  jobEnded({ task, blockMs }: HeldJob): void {
    const before = this.#blockMs.size > 0 ? this.#blockMs.get(task.id) : undefined;
    if (before === undefined) return;
    const after = (before + blockMs) / 2;
    if (after < ANSWER_MS) this.#blockMs.delete(task.id);
    else this.#blockMs.set(task.id, after);
  }

  #isHeavy(taskId: number): boolean {
    return (this.#blockMs.get(taskId) ?? 0) >= HEAVY_MS;
  }
}
