// Loads a task folder through the `loadTaskFromFiles` hooks, among which Howdah's own loading takes its turn.

import type { Logger } from "../support/logger.ts";
import {
  chooseFile,
  findTaskFiles,
  isCollection,
  taskPathOf,
  warnIfPassedOver,
} from "../tasks/discover.ts";
import type { DiscoverySettings } from "../tasks/discover.ts";
import { isHandler, loadTasks } from "../tasks/load.ts";
import { HowdahError } from "../support/errors.ts";
import type { Handler, Handlers } from "../tasks/types.ts";
import type { WorkerPluginContext } from "./plugin-types.ts";
import { EXECUTABLE_PLUGIN, JS_PLUGIN } from "./preset.ts";

type LoadEvent = Parameters<GraphileConfig.WorkerHooks["loadTaskFromFiles"]>[0];

/** Gives the stand-ins for graphile-worker's own plugins their work. */
export function withBuiltInHooks(
  plugins: readonly GraphileConfig.Plugin[],
  settings: DiscoverySettings,
): GraphileConfig.Plugin[] {
  return plugins.map((plugin) => {
    if (plugin !== JS_PLUGIN && plugin !== EXECUTABLE_PLUGIN) return plugin;
    const loadTaskFromFiles = async (ctx: WorkerPluginContext, event: LoadEvent): Promise<void> => {
      const isJs = plugin === JS_PLUGIN;
      const fileExtensions = isJs ? ctx.resolvedPreset.worker.fileExtensions : [];
      const executableTasks = !isJs && settings.executableTasks;
      const { taskIdentifier: name, fileDetailsList } = event;
      const file = event.handler
        ? undefined
        : chooseFile(name, fileDetailsList, { fileExtensions, executableTasks });
      if (file) event.handler = (await loadTasks([file])).get(name);
    };
    return { ...plugin, worker: { hooks: { loadTaskFromFiles } } };
  });
}

export async function loadThroughHooks(
  ctx: WorkerPluginContext,
  settings: DiscoverySettings,
  logger: Logger,
): Promise<Handlers> {
  if (isCollection(settings))
    return loadTasks([{ kind: "collection", path: taskPathOf(settings) }]);
  const handlers = new Map<string, Handler>();
  for (const [taskIdentifier, fileDetailsList] of await findTaskFiles(settings, logger)) {
    const event: LoadEvent = { handler: undefined, taskIdentifier, fileDetailsList };
    await ctx.hooks.process("loadTaskFromFiles", event);
    if (isHandler(event.handler)) handlers.set(taskIdentifier, event.handler);
    else if (event.handler as unknown)
      throw new HowdahError(
        `A plugin gave the task "${taskIdentifier}" a handler that is no function.`,
      );
    else warnIfPassedOver(fileDetailsList, logger);
  }
  return handlers;
}
