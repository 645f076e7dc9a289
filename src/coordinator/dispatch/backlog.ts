import type { Demand } from "../capacity.ts";
import type { HeldJob, QueueRun } from "../held-job.ts";
import type { KnownTask } from "../task-catalog.ts";

/** Counts jobs by task, so that their cost can follow the latest estimates. */
export class Tally {
  readonly #counts = new Map<KnownTask, number>();

  add(task: KnownTask, change = 1): void {
    const count = (this.#counts.get(task) ?? 0) + change;
    if (count === 0) this.#counts.delete(task);
    else this.#counts.set(task, count);
  }

  demand(): Demand {
    const demand = { jobs: 0, slotCost: 0, threadCost: 0 };
    for (const [task, count] of this.#counts) {
      demand.jobs += count;
      demand.slotCost += count * task.slotCost;
      demand.threadCost += count * task.threadCost;
    }
    return demand;
  }
}

/** The leased jobs that wait for a slot, best first. Of a named queue, only one is ever ready. */
export class Backlog {
  #ready: HeldJob[] = [];
  readonly #runs = new Set<QueueRun>();
  readonly #tally = new Tally();

  get next(): HeldJob | undefined {
    return this.#ready[0];
  }

  demand(): Demand {
    return this.#tally.demand();
  }

  /** Adds the jobs of one lease, which come in starting order. */
  add(jobs: readonly HeldJob[]): void {
    const runs = new Map<number, QueueRun>();
    const worstBefore = this.#ready.at(-1)?.head.priority ?? -Infinity;
    for (const job of jobs) {
      this.#tally.add(job.task);
      const { queueId } = job.head;
      const run = queueId === 0 ? undefined : runs.get(queueId);
      if (run) {
        job.run = run;
        run.unwritten += 1;
        run.pending.push(job);
        this.#runs.add(run);
        continue;
      }
      if (queueId !== 0) {
        job.run = { queueId, pending: [], inPlay: 1, unwritten: 1 };
        runs.set(queueId, job.run);
      }
      this.#ready.push(job);
    }
    if ((jobs[0]?.head.priority ?? Infinity) < worstBefore) this.#sort();
  }

  /** Takes jobs to run one after another: at most `maxJobs`, expected to take about `maxMs`. */
  take(maxJobs: number, maxMs: number): HeldJob[] {
    const taken: HeldJob[] = [];
    let ms = 0;
    const admit = (job: HeldJob | undefined): job is HeldJob => {
      if (job === undefined) return false;
      const [first = job] = taken;
      const fits = taken.length < maxJobs && ms + job.task.wallMs <= maxMs;
      const mayShare = job.batch === first.batch && !job.needsSlot && !first.needsSlot;
      if (job !== first && !(fits && mayShare)) return false;
      taken.push(job);
      ms += job.task.wallMs;
      this.#tally.add(job.task, -1);
      return true;
    };

    let count = 0;
    for (let job; admit((job = this.#ready[count])); count++) {
      const { run } = job;
      if (run === undefined) continue;
      // A follower may come along if no other job of a better priority is ready.
      const rival = this.#ready[count + 1]?.head.priority ?? Infinity;
      while ((run.pending[0]?.head.priority ?? Infinity) <= rival && admit(run.pending[0])) {
        run.pending.shift();
        run.inPlay += 1;
      }
    }
    this.#ready.splice(0, count);
    return taken;
  }

  /** Puts back, at the front, jobs that were taken and are to run later after all. */
  restore(jobs: readonly HeldJob[]): void {
    for (const job of jobs.toReversed()) {
      this.#tally.add(job.task);
      if (job.run === undefined) {
        this.#makeReady(job);
      } else {
        job.run.pending.unshift(job);
        this.#runs.add(job.run);
        this.#leavePlay(job.run);
      }
    }
  }

  /**
   * Lets the next job of its queue have its turn. If the job is going back to the database, those
   * behind it must not overtake it: they are removed, and returned.
   */
  ended({ run }: HeldJob, isGoingBack: boolean): HeldJob[] {
    if (run === undefined) return [];
    const followers = isGoingBack ? run.pending.splice(0) : [];
    for (const job of followers) this.#tally.add(job.task, -1);
    this.#leavePlay(run);
    return followers;
  }

  /** Removes the jobs that match, each with all that stand behind it in its queue. */
  remove(matches: (job: HeldJob) => boolean): HeldJob[] {
    const removed = this.#ready.filter(matches);
    if (removed.length > 0) this.#ready = this.#ready.filter((job) => !matches(job));
    const headless = new Set(removed.map((job) => job.run));
    for (const run of this.#runs) {
      const from = headless.has(run) ? 0 : run.pending.findIndex(matches);
      if (from >= 0) removed.push(...run.pending.splice(from));
      if (run.pending.length === 0) this.#runs.delete(run);
    }
    for (const job of removed) this.#tally.add(job.task, -1);
    return removed;
  }

  #leavePlay(run: QueueRun): void {
    if (--run.inPlay > 0) return;
    const next = run.pending.shift();
    if (run.pending.length === 0) this.#runs.delete(run);
    if (next === undefined) return;
    run.inPlay = 1;
    this.#makeReady(next);
  }

  /** Ahead of its equals: it has waited longer, or holds a queue's lock. */
  #makeReady(job: HeldJob): void {
    const at = this.#ready.findIndex((other) => other.head.priority >= job.head.priority);
    this.#ready.splice(at < 0 ? this.#ready.length : at, 0, job);
  }

  #sort(): void {
    this.#ready.sort((a, b) => a.head.priority - b.head.priority);
  }
}
