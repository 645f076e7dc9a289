import { setTimeout as sleep } from "node:timers/promises";

import { Piscina } from "piscina";

import { backoffDelay } from "../../support/backoff.ts";
import { settlesWithin } from "../../support/clock.ts";
import { deferred, ignore } from "../../support/deferred.ts";
import { messageOf } from "../../support/errors.ts";
import { packageFile } from "../../support/package.ts";
import type { TaskInfo } from "../../tasks/policy.ts";
import type { Crew, Executor } from "./executor.ts";
import { Thread } from "./thread.ts";
import type { Call, SharedSetup, ThreadOptions } from "./thread.ts";

export interface ThreadCrewOptions extends ThreadOptions {
  readonly size: number;
  readonly heapMegabytes: number | undefined;
  readonly setup: SharedSetup;
  /** Called if replacement threads keep failing to load the tasks. */
  readonly onUnableToLoad: (error: unknown) => void;
}

const MAX_LOAD_FAILURES = 5;

/** A piscina pool of fixed size. The dispatcher chooses the thread; piscina replaces dead ones. */
export class ThreadCrew implements Crew {
  readonly #options: ThreadCrewOptions;
  readonly #threads = new Set<Thread>();
  readonly #firstLoad = deferred<TaskInfo[]>();
  #pool: Piscina | undefined;
  #targetThreadId = 0;
  #loadFailures = 0;
  #hasLoaded = false;
  #isRetired = false;

  constructor(options: ThreadCrewOptions) {
    this.#options = options;
  }

  start(onReady: (executor: Executor) => void): Promise<TaskInfo[]> {
    const { size, heapMegabytes } = this.#options;
    const pool = new Piscina({
      filename: packageFile("dist/worker-thread/entry.js").href,
      name: "runChunk",
      minThreads: size,
      maxThreads: size,
      idleTimeout: Infinity,
      concurrentTasksPerWorker: Number.MAX_SAFE_INTEGER,
      // The default blocks an idle thread's event loop, and with it its timers and connections.
      atomics: "disabled",
      recordTiming: false,
      resourceLimits: heapMegabytes === undefined ? {} : { maxOldGenerationSizeMb: heapMegabytes },
      // piscina asks during `run`, so the target that was set just before is the right one.
      loadBalancer: (_task, workers) =>
        workers.find((worker) => worker.id === this.#targetThreadId) ?? null,
    });
    this.#pool = pool;
    // Each Thread hears of its own crash.
    pool.on("error", ignore);
    pool.on("workerCreate", ({ id }: { id: number }) => void this.#enlist(pool, id, onReady));
    return this.#firstLoad.promise;
  }

  async retire(): Promise<void> {
    this.#isRetired = true;
    if (this.#pool) this.#pool.options.minThreads = 0;
    await Promise.all([...this.#threads].map((thread) => thread.exited));
    await this.#pool?.destroy();
  }

  async stop(withinMs: number): Promise<void> {
    const retired = this.retire();
    for (const thread of this.#threads) thread.dismiss();
    await settlesWithin(retired, withinMs);
    for (const thread of this.#threads) thread.kill();
    await retired;
  }

  async #enlist(pool: Piscina, id: number, onReady: (executor: Executor) => void): Promise<void> {
    const worker = pool.threads.find((each) => each.threadId === id);
    if (worker === undefined || this.#isRetired) return;
    const call: Call = (name, argument, transferList) => {
      this.#targetThreadId = id;
      return pool.run(argument, { name, transferList: transferList as never });
    };
    const thread = new Thread(worker, call, this.#options);
    this.#threads.add(thread);
    void thread.exited.then(() => this.#threads.delete(thread));

    try {
      const tasks = await thread.setUp(this.#options.setup);
      if (!thread.isUsable) throw new Error("Its thread ended while it loaded.");
      this.#hasLoaded = true;
      this.#loadFailures = 0;
      this.#handOver(thread, onReady);
      this.#firstLoad.resolve(tasks);
    } catch (error) {
      await this.#failedToLoad(error);
      thread.kill();
    }
  }

  #handOver(thread: Thread, onReady: (executor: Executor) => void): void {
    if (this.#isRetired) thread.dismiss();
    else onReady(thread);
  }

  async #failedToLoad(error: unknown): Promise<void> {
    if (!this.#hasLoaded) {
      void this.retire();
      this.#firstLoad.reject(error);
    }
    if (this.#isRetired) return;
    this.#options.logger.error(`A new thread could not start. ${messageOf(error)}`);
    if (++this.#loadFailures >= MAX_LOAD_FAILURES) this.#options.onUnableToLoad(error);
    await sleep(backoffDelay(this.#loadFailures), undefined, { ref: false });
  }
}
