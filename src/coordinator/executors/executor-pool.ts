import { clearTimeout, setTimeout } from "node:timers";

import { backoffDelay } from "../../support/backoff.ts";
import { MAX_TIMER_MS, monotonicNow, settlesWithin } from "../../support/clock.ts";
import { deferred, ignore } from "../../support/deferred.ts";
import { HowdahError, messageOf } from "../../support/errors.ts";
import type { TaskInfo } from "../../tasks/policy.ts";
import type { Slots } from "../../worker-thread/slots.ts";
import type { NodeContext } from "../context.ts";
import type { Executor, ExecutorFactory, Exit } from "./executor.ts";

const MAX_LOAD_FAILURES = 5;
/** How many lease timeouts loading may take. Generous, since a setup module may fetch a large model. */
const LOAD_LEASES = 20;
/** A node stays ready for this long while its only threads are loading. */
const SLOW_LOAD_MS = 2_000;

interface Member {
  readonly executor: Executor;
  /** Stands for the version of the tasks that it has loaded. */
  readonly factory: ExecutorFactory;
  readonly startedAt: number;
  /** The executor's own promise, with a deadline. */
  readonly loaded: Promise<TaskInfo[]>;
  /** A retired one gets no more jobs, and is dismissed when its last has ended. */
  phase: "loading" | "serving" | "retired" | "dismissed";
}

/** Keeps a node's executors at their number, and replaces those that die, are tainted or are outdated. */
export class ExecutorPool {
  readonly #context: NodeContext;
  readonly #slots: Slots;
  readonly #prepare: () => Promise<ExecutorFactory>;
  readonly #regularSize: number;
  readonly #members = new Set<Member>();
  readonly #stopped = deferred();
  #size: number;
  #factory: ExecutorFactory | undefined;
  #lastId = 0;
  #loadFailures = 0;
  #loadError = "";
  #backoff: NodeJS.Timeout | undefined;
  #isStopped = false;

  constructor(context: NodeContext, slots: Slots, prepare: () => Promise<ExecutorFactory>) {
    this.#context = context;
    this.#slots = slots;
    this.#prepare = prepare;
    this.#size = this.#regularSize = Math.max(1, context.settings.threads);
  }

  /** Why no job can run, if none can. */
  get problem(): string | undefined {
    if (this.open().length > 0) return undefined;
    if (this.#loadFailures > 0) return `No thread can start. ${this.#loadError}`;
    const isSlow = ({ phase, startedAt }: Member): boolean =>
      phase === "loading" && monotonicNow() - startedAt > SLOW_LOAD_MS;
    if (this.#current().some(isSlow)) return "The new threads are still loading the tasks";
    const isStuck = this.#current().every(({ executor }) => executor.isKilled);
    return isStuck && !this.#hasRoom() ? "Every thread is stuck in a native call" : undefined;
  }

  /** Those that may take jobs. */
  open(): Executor[] {
    return this.#in("serving").filter((executor) => !executor.status.isClosed);
  }

  /** Those that may take any job. If one is lost, the extra one takes its place. */
  regular(): Executor[] {
    return this.open().slice(0, this.#regularSize);
  }

  extra(): Executor | undefined {
    return this.open()[this.#regularSize];
  }

  /** Keeps one more from now on: see dispatch/light-thread.ts. */
  addExtra(): void {
    this.#size = this.#regularSize + 1;
  }

  /** Those that may have jobs. */
  all(): Executor[] {
    return this.#in("serving", "retired");
  }

  flush(): void {
    for (const { executor } of this.#members) executor.flush();
  }

  /** Loads the tasks as they are now. Running jobs finish on the old code, which stays if the new fails. */
  async load(): Promise<TaskInfo[]> {
    const factory = await this.#prepare();
    if (this.#isStopped) throw new Error("The node has stopped");
    const members = Array.from({ length: this.#size }, () => this.#start(factory));
    try {
      const tasks = await Promise.race(members.map(({ loaded }) => loaded));
      this.#factory = factory;
      this.#loadFailures = 0;
      return tasks;
    } catch (error) {
      for (const member of members) this.#dismiss(member);
      throw error;
    } finally {
      this.reconcile();
    }
  }

  /** Called whenever jobs have ended. */
  reconcile(): void {
    for (const member of this.#members) {
      const { executor, factory } = member;
      const isUnwanted = executor.isTainted || executor.isKilled || factory !== this.#factory;
      if (member.phase === "serving" && isUnwanted) this.#retire(member);
      if (member.phase === "retired" && executor.status.running === 0) this.#dismiss(member);
    }
    this.#replenish();
  }

  /** Threads that have not closed in time are ended. */
  async stop(withinMs: number): Promise<void> {
    this.#isStopped = true;
    this.#stopped.resolve();
    clearTimeout(this.#backoff);
    const members = [...this.#members];
    for (const member of members) this.#dismiss(member);
    const exited = Promise.all(members.map(({ executor }) => executor.exited));
    await settlesWithin(exited, withinMs);
    for (const { executor } of this.#members) executor.kill?.();
    await exited;
  }

  #in(...phases: Member["phase"][]): Executor[] {
    return [...this.#members].flatMap(({ executor, phase }) =>
      phases.includes(phase) ? executor : [],
    );
  }

  #retire(member: Member): void {
    const { status, isKilled } = member.executor;
    // At the bound on threads, one that still has jobs stays in use instead.
    const isUsable = member.factory === this.#factory && !isKilled;
    const mustStay = isUsable && !this.#hasRoom() && status.running > 0;
    status.isClosed = !mustStay;
    if (mustStay) return;
    member.phase = "retired";
    this.#replenish();
  }

  #dismiss(member: Member): void {
    if (member.phase === "dismissed") return;
    member.phase = "dismissed";
    member.executor.status.isClosed = true;
    member.executor.dismiss();
  }

  #current(): Member[] {
    return [...this.#members].filter(({ factory }) => factory === this.#factory);
  }

  /** Retired threads may be as many as the regular ones. */
  #hasRoom(): boolean {
    return this.#current().length < this.#size + this.#regularSize;
  }

  #replenish(): void {
    const factory = this.#factory;
    if (factory === undefined || this.#isStopped || this.#backoff) return;
    const atWork = this.#current().filter(
      ({ phase }) => phase === "loading" || phase === "serving",
    );
    let missing = this.#size - atWork.length;
    for (; missing > 0 && this.#hasRoom(); missing--) this.#start(factory);
    // One that is slow to dispose of its context must not keep its successor waiting.
    if (missing > 0) for (const executor of this.#in("dismissed")) executor.kill?.();
  }

  #start(factory: ExecutorFactory): Member {
    const executor = factory(++this.#lastId);
    const loaded = this.#loadInTime(executor);
    const member: Member = {
      executor,
      factory,
      startedAt: monotonicNow(),
      loaded,
      phase: "loading",
    };
    this.#members.add(member);
    void executor.exited.then((exit) => this.#exited(member, exit));
    loaded.then(
      () => this.#loaded(member),
      (error: unknown) => this.#failedToLoad(member, error),
    );
    return member;
  }

  async #loadInTime({ loaded }: Executor): Promise<TaskInfo[]> {
    const limitMs = Math.min(MAX_TIMER_MS, LOAD_LEASES * this.#context.settings.leaseTimeout);
    const ended = Promise.race([loaded, this.#stopped.promise]);
    if (await settlesWithin(ended, limitMs)) return loaded;
    throw new HowdahError(
      `The tasks did not load in ${limitMs} ms (${LOAD_LEASES} times --lease-timeout): ` +
        "a task file, the setup module or a preloaded module hangs.",
    );
  }

  #loaded(member: Member): void {
    if (member.phase !== "loading") return;
    member.phase = "serving";
    this.#loadFailures = 0;
    this.#context.events.emit("executorsChanged");
  }

  #failedToLoad(member: Member, error: unknown): void {
    const { logger, settings, giveUp } = this.#context;
    const isReplacement = member.phase === "loading" && member.factory === this.#factory;
    this.#dismiss(member);
    if (!isReplacement) return;
    this.#loadError = messageOf(error);
    logger.error(`A new thread could not start. ${this.#loadError}`);
    // While watching, the next save may mend it.
    if (++this.#loadFailures >= MAX_LOAD_FAILURES * this.#size && !settings.watch) giveUp(error);
    clearTimeout(this.#backoff);
    this.#backoff = setTimeout(
      () => {
        this.#backoff = undefined;
        this.reconcile();
      },
      backoffDelay(this.#loadFailures, { firstMs: 500, maxMs: 5_000 }),
    );
  }

  #exited(member: Member, exit: Exit): void {
    const { logger, events } = this.#context;
    const { executor, phase } = member;
    const wasLost = phase === "serving" || phase === "retired";
    if (wasLost && !this.#isStopped) logger.warn(`A thread ${exit.cause}`);
    if (wasLost || executor.isTainted) events.emit("threadLost", exit.cause);
    events.emit("executorExited", executor, exit);
    this.#slots.release(executor.status, executor.status.running);
    // One that died as it loaded is dealt with when its promise rejects.
    void member.loaded.catch(ignore).then(() => {
      this.#members.delete(member);
      events.emit("executorsChanged");
    });
  }
}
