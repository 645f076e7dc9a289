import type { PoolConfig } from "pg";

import type { Settings } from "../../config/settings.ts";
import { ignore } from "../../support/deferred.ts";
import { HowdahError } from "../../support/errors.ts";
import { forgetModules } from "../../support/modules.ts";
import { discoverTasks } from "../../tasks/discover.ts";
import { loadTasks } from "../../tasks/load.ts";
import { hasInterceptors } from "../../tasks/plugins.ts";
import type { Plugin } from "../../tasks/plugins.ts";
import type { Handlers, HandlerServices } from "../../tasks/types.ts";
import { openWorkshop } from "../../tasks/workshop.ts";
import type { Workshop } from "../../tasks/workshop.ts";
import type { NodeContext } from "../context.ts";
import { inlineCrew } from "./inline-crew.ts";
import { idleAllowance, PermitBroker } from "./permit-broker.ts";
import type { CrewMaker } from "./workforce.ts";

export interface CrewSource {
  /** Closures, which can only run inline. Without them, the tasks come from the task folder. */
  readonly handlers: Handlers | undefined;
  /** For `helpers.context`, inline. */
  readonly context: unknown;
  readonly inlineServices: () => HandlerServices;
  readonly threadPoolConfig: () => PoolConfig;
}

/** Returns a function that looks at the tasks as they are now, and can then make crews for them. */
export function crewsFor(context: NodeContext, source: CrewSource): () => Promise<CrewMaker> {
  const { settings, logger } = context;
  const { threads, concurrency: slots, maxPoolSize } = settings;

  if (source.handlers || threads === 0) {
    let loads = 0;
    const open = async (): Promise<Workshop> => {
      if (loads++ > 0) forgetModules();
      const handlers = source.handlers ?? (await loadTasks(await discoverTasks(settings, logger)));
      return openWorkshop(handlers, settings, logger, source.context);
    };
    return () => Promise.resolve(() => inlineCrew(open, source.inlineServices(), slots));
  }

  const threadSettings = settingsForThreads(settings);
  const broker = new PermitBroker(maxPoolSize);
  return async () => {
    const poolConfig = { ...source.threadPoolConfig(), max: maxPoolSize };
    const taskFiles = await discoverTasks(settings, logger);
    // piscina is loaded only by a node that has threads.
    const { ThreadCrew } = await import("./thread-crew.ts");
    return (purpose) =>
      new ThreadCrew({
        size: purpose === "regular" ? threads : 1,
        heapMegabytes: settings.threadMemory,
        slots,
        broker,
        logger,
        events: context.events,
        // While watching, the next save may mend it.
        onUnableToLoad: settings.watch ? ignore : context.giveUp,
        setup: {
          taskFiles,
          poolConfig,
          reportsAdds: settings.http !== undefined,
          idleAllowance: purpose === "regular" ? idleAllowance(maxPoolSize, threads) : 0,
          settings: threadSettings,
        },
      });
  };
}

/** An object cannot go to a thread, but a plugin that only observes need not. */
function settingsForThreads(settings: Settings): Settings {
  const objects = settings.plugins.filter((plugin) => typeof plugin !== "string") as Plugin[];
  const stranded = objects.find(hasInterceptors);
  if (stranded) {
    throw new HowdahError(
      `The plugin "${stranded.name}" has interceptors, which run in threads: give the path of its module.`,
    );
  }
  return { ...settings, plugins: settings.plugins.filter((plugin) => typeof plugin === "string") };
}
