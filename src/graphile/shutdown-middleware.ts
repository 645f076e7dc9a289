import { clearTimeout, setTimeout } from "node:timers";

import type { Node } from "../coordinator/node.ts";
import type { Job } from "../db/job.ts";
import { settlesWithin } from "../support/clock.ts";
import { deferred, ignore } from "../support/deferred.ts";
import { messageOf } from "../support/errors.ts";
import type { Worker, WorkerPool } from "./event-types.ts";
import type { WorkerPluginContext } from "./plugin-types.ts";

interface Forced {
  forceFailedJobs: readonly Job[];
}

/** Every way in which a node stops goes through a preset's middleware, and through each kind once. */
export class ShutdownMiddleware {
  /** The message of the latest shutdown. */
  reason = "The node is stopping";
  readonly #node: Node;
  readonly #ctx: WorkerPluginContext;
  readonly #pool: () => WorkerPool;
  readonly #runs = new Map<"graceful" | "forceful", Promise<unknown>>();

  constructor(node: Node, ctx: WorkerPluginContext, pool: () => WorkerPool) {
    this.#node = node;
    this.#ctx = ctx;
    this.#pool = pool;
    // It may also stop by itself, when it has run dry or failed. Middleware cannot hold that up.
    node.context.events.on("stopping", (isHurried) => {
      if (!isHurried && !this.#runs.has("graceful")) this.unasked(false, this.reason);
    });
  }

  async graceful(message = this.reason): Promise<void> {
    await this.#once("graceful", () =>
      this.#ctx.middleware.run("poolGracefulShutdown", this.#event(message), (event) => {
        this.reason = event.message;
        return this.#node.stop();
      }),
    );
  }

  forceful(message: string): Promise<Forced> {
    return this.#once("forceful", () =>
      this.#ctx.middleware.run("poolForcefulShutdown", this.#event(message), async (event) => {
        this.reason = event.message;
        const forceFailedJobs = this.#node.dispatcher.running().map(({ job }) => job.job);
        await this.#node.kill();
        return { forceFailedJobs };
      }),
    );
  }

  /** For a shutdown that no caller awaits. */
  unasked(isForceful: boolean, message: string): void {
    (isForceful ? this.forceful(message) : this.graceful(message)).catch((error: unknown) => {
      this.#ctx.logger.error(`A plugin's shutdown middleware failed: ${messageOf(error)}`, {
        error,
      });
    });
  }

  /** Returns true if a middleware has taken the exit on itself, so that the node should go on. */
  workerExited(worker: Worker): boolean {
    const event = {
      ctx: this.#ctx,
      workerPool: this.#pool(),
      worker,
      replaceWithNewWorker: ignore,
    };
    try {
      this.#ctx.middleware.runSync("poolWorkerPrematureExit", event, () => {
        throw new Error(`The worker ${worker.workerId} has ended before its pool`);
      });
      return true;
    } catch {
      return false;
    }
  }

  /** Resolves when the middleware has done whatever it does after the node's stop, or has had its time. */
  async ended(): Promise<void> {
    await settlesWithin(
      Promise.allSettled(this.#runs.values()),
      this.#node.context.settings.shutdownTimeout,
    );
  }

  #event(message: string): GraphileWorker.PoolGracefulShutdownEvent {
    return { ctx: this.#ctx, workerPool: this.#pool(), message };
  }

  #once<T>(kind: "graceful" | "forceful", run: () => Promise<T> | T): Promise<T> {
    if (!this.#runs.has(kind)) {
      // Noted before it starts, as the node's events lead back here.
      const result = deferred<T>();
      this.#runs.set(kind, result.promise);
      (async () => run())().then(result.resolve, result.reject);
      // A middleware that fails or hangs does not keep the node running.
      const { shutdownTimeout } = this.#node.context.settings;
      const stop = (): void => void (kind === "forceful" ? this.#node.kill() : this.#node.stop());
      const deadline = setTimeout(stop, shutdownTimeout).unref();
      void result.promise.catch(stop).finally(() => clearTimeout(deadline));
    }
    return this.#runs.get(kind) as Promise<T>;
  }
}
