import { EventEmitter } from "node:events";

import { messageOf } from "../support/errors.ts";
import type { EventFields } from "./event-types.ts";
import type { WorkerPluginContext } from "./plugin-types.ts";

/** graphile-worker gives these only after `run()` has resolved, when callers have subscribed. */
const AFTER_START = /^(pool:listen:(?!connecting)|cron:|worker:getJob:)/;

/** Emits graphile-worker's events. No listener can disturb the node. */
export class Emitter {
  readonly #ctx: WorkerPluginContext;
  #held: (() => void)[] | undefined = [];

  constructor(ctx: WorkerPluginContext) {
    this.#ctx = ctx;
  }

  /** Returns a test of whether any of these events is worth building, cheap enough for each job. */
  watch(names: readonly (keyof EventFields)[]): () => boolean {
    const events: EventEmitter = this.#ctx.events;
    return () =>
      events.emit !== EventEmitter.prototype.emit ||
      names.some((name) => events.listenerCount(name) > 0);
  }

  emit<Name extends keyof EventFields>(name: Name, fields: EventFields[Name]): void {
    if (this.#held && AFTER_START.test(name)) {
      this.#held.push(() => this.emit(name, fields));
      return;
    }
    try {
      (this.#ctx.events as EventEmitter).emit(name, { ctx: this.#ctx, ...fields });
    } catch (error) {
      this.#ctx.logger.error(`A listener for "${name}" threw an error: ${messageOf(error)}`);
    }
  }

  /** Emits the events that were held back during the start. */
  release(): void {
    const held = this.#held ?? [];
    this.#held = undefined;
    for (const emit of held) emit();
  }
}
