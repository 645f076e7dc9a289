import { resolve } from "node:path";

import type { Job } from "../db/job.ts";
import { HowdahError } from "../support/errors.ts";
import type { Logger } from "../support/logger.ts";
import { defaultExport } from "../support/modules.ts";
import type { ModuleLoader } from "../support/modules.ts";
import { didYouMean } from "../support/nearest-name.ts";
import type { Handler, JobHelpers, PromiseOrDirect } from "./types.ts";

type Observer<Event> = (event: Event) => unknown;

interface JobEvent {
  job: Job;
}
interface EndEvent extends JobEvent {
  durationMs: number;
}
interface CronEvent {
  task: string;
  identifier: string;
  tick: Date;
}

/** How a handler ended. An error is read as if it had been thrown, so it may be a `SnoozeError`. */
export type HandlerOutcome =
  { status: "success"; result?: unknown } | { status: "failure"; error: unknown };

export type BeforeJobDecision =
  { action: "continue" | "skip" } | { action: "fail"; error: unknown };

/** Hooks into a node. Plugins are called in the order of their list. */
export interface Plugin {
  name: string;

  // Observers run on the main thread. They cannot change anything, and an error in one is only logged.
  onInit?: Observer<{ logger: Logger }>;
  onStart?: Observer<{ nodeId: string; tasks: string[] }>;
  onShutdown?: Observer<{ nodeId: string }>;
  /** A job has been leased. It may yet be given back. */
  onJobFetch?: Observer<JobEvent>;
  onJobStart?: Observer<JobEvent>;
  onJobSuccess?: Observer<EndEvent>;
  onJobFailure?: Observer<EndEvent & { error: unknown; willRetry: boolean }>;
  /** After `onJobFailure`, if the job will not be tried again. */
  onJobPermanentFailure?: Observer<EndEvent & { error: unknown }>;
  /** A tick is due. Every node sees it. */
  onCronTick?: Observer<CronEvent>;
  /** This node added the tick's job. */
  onCronSchedule?: Observer<CronEvent>;

  // Interceptors run where the job runs. An error in one fails the job.
  /** A skipped job counts as done. */
  beforeJob?: (helpers: JobHelpers) => PromiseOrDirect<BeforeJobDecision | undefined>;
  /** Must call `next` to run the handler. The first plugin is the outermost. */
  aroundJob?: (helpers: JobHelpers, next: () => Promise<unknown>) => unknown;
  /** May return another outcome. */
  afterJob?: (
    helpers: JobHelpers,
    outcome: HandlerOutcome,
  ) => PromiseOrDirect<HandlerOutcome | undefined>;
}

const INTERCEPTORS = ["beforeJob", "aroundJob", "afterJob"] as const;
const HOOKS: readonly (keyof Plugin)[] = [
  ...INTERCEPTORS,
  "onInit",
  "onStart",
  "onShutdown",
  "onJobFetch",
  "onJobStart",
  "onJobSuccess",
  "onJobFailure",
  "onJobPermanentFailure",
  "onCronTick",
  "onCronSchedule",
];

export async function loadPlugins(
  entries: readonly (string | object)[],
  loader: ModuleLoader,
): Promise<Plugin[]> {
  const plugins: Plugin[] = [];
  for (const entry of entries) {
    const isPath = typeof entry === "string";
    const plugin = isPath ? defaultExport(await loader.load(resolve(entry), "plugin")) : entry;
    plugins.push(checkPlugin(plugin, isPath ? `The plugin ${entry}` : "A plugin"));
  }
  return plugins;
}

export function hasInterceptors(plugin: Partial<Plugin>): boolean {
  return INTERCEPTORS.some((hook) => plugin[hook] !== undefined);
}

function checkPlugin(plugin: unknown, subject: string): Plugin {
  const { name } = (plugin ?? {}) as Partial<Plugin>;
  if (typeof name !== "string") throw new HowdahError(`${subject} must be an object with a name.`);
  for (const key of Object.keys(plugin as Plugin)) {
    if (!/^(on|before|around|after)[A-Z]/.test(key) || (HOOKS as string[]).includes(key)) continue;
    throw new HowdahError(
      `The plugin "${name}" has the unknown hook "${key}".${didYouMean(key, HOOKS)}`,
    );
  }
  return plugin as Plugin;
}

/** The handler with the plugins' interceptors around it; itself if they have none. */
export function intercept(handler: Handler, allPlugins: readonly Plugin[]): Handler {
  const plugins = allPlugins.filter(hasInterceptors);
  if (plugins.length === 0) return handler;

  async function attempt(payload: unknown, helpers: JobHelpers): Promise<unknown> {
    for (const plugin of plugins) {
      const decision = await plugin.beforeJob?.(helpers);
      if (decision?.action === "skip") return undefined;
      if (decision?.action === "fail") throw decision.error;
    }
    const from = async (index: number): Promise<unknown> => {
      const plugin = plugins[index];
      if (plugin === undefined) return await handler(payload, helpers);
      return plugin.aroundJob ? plugin.aroundJob(helpers, () => from(index + 1)) : from(index + 1);
    };
    return from(0);
  }

  return async (payload, helpers) => {
    let outcome = await attempt(payload, helpers).then(
      (result): HandlerOutcome => ({ status: "success", result }),
      (error: unknown): HandlerOutcome => ({ status: "failure", error }),
    );
    for (const plugin of plugins) outcome = (await plugin.afterJob?.(helpers, outcome)) ?? outcome;
    if (outcome.status === "failure") throw outcome.error;
    return outcome.result;
  };
}
