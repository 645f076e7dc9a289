import { messageOf } from "../support/errors.ts";
import { ModuleLoader } from "../support/modules.ts";
import type { Service } from "../support/service.ts";
import { loadPlugins } from "../tasks/plugins.ts";
import type { Plugin } from "../tasks/plugins.ts";
import type { NodeContext } from "./context.ts";

type ObserverName = Extract<keyof Plugin, `on${string}`>;
type EventOf<Name extends ObserverName> = Parameters<NonNullable<Plugin[Name]>>[0];

/** Tells the plugins' observers what the node does. Jobs never wait for them. */
export class PluginObservers implements Service {
  readonly #context: NodeContext;
  readonly #pending = new Set<Promise<void>>();
  #plugins: readonly Plugin[] = [];

  constructor(context: NodeContext) {
    this.#context = context;
  }

  async start(): Promise<void> {
    const { settings, logger } = this.#context;
    this.#plugins = await loadPlugins(settings.plugins, new ModuleLoader());
    this.#subscribe();
    await this.#callInTurn(this.#plugins, "onInit", { logger });
  }

  async stop(): Promise<void> {
    const plugins = this.#plugins;
    this.#plugins = [];
    await Promise.all(this.#pending);
    await this.#callInTurn(plugins, "onShutdown", { nodeId: this.#context.identity.id });
  }

  #subscribe(): void {
    const { events } = this.#context;
    events.watchJobs(() => this.#plugins.some((plugin) => plugin.onJobStart));
    events.on("started", (tasks) =>
      this.#tell("onStart", () => ({ nodeId: this.#context.identity.id, tasks })),
    );
    events.on("jobsLeased", (jobs) => {
      for (const held of jobs) this.#tell("onJobFetch", () => ({ job: held.job }));
    });
    events.on("jobStarted", (held) => this.#tell("onJobStart", () => ({ job: held.job })));
    events.on("jobEnded", (held, ending, durationMs) => {
      const { kind } = ending.outcome;
      if (kind === "done") this.#tell("onJobSuccess", () => ({ job: held.job, durationMs }));
      if (kind !== "retry" && kind !== "failed") return;
      const willRetry = kind === "retry";
      const failure = (): EventOf<"onJobPermanentFailure"> => {
        return { job: held.job, durationMs, error: ending.thrown };
      };
      this.#tell("onJobFailure", () => ({ ...failure(), willRetry }));
      if (!willRetry) this.#tell("onJobPermanentFailure", failure);
    });
    events.on("cronDue", (tick) => this.#tell("onCronTick", () => tick));
    events.on("cronTicked", (tick) => this.#tell("onCronSchedule", () => tick));
  }

  #tell<Name extends ObserverName>(name: Name, makeEvent: () => EventOf<Name>): void {
    if (!this.#plugins.some((plugin) => plugin[name])) return;
    const told = this.#callInTurn(this.#plugins, name, makeEvent());
    this.#pending.add(told);
    void told.then(() => this.#pending.delete(told));
  }

  async #callInTurn<Name extends ObserverName>(
    plugins: readonly Plugin[],
    name: Name,
    event: EventOf<Name>,
  ): Promise<void> {
    for (const plugin of plugins) {
      try {
        // Awaited only if need be, so that plain functions hear of events in the order they happened.
        const returned = plugin[name]?.(event as never);
        if (returned instanceof Promise) await returned;
      } catch (error) {
        this.#context.logger.error(
          `The plugin "${plugin.name}" failed in ${name}: ${messageOf(error)}`,
        );
      }
    }
  }
}
