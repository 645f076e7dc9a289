import type { PoolConfig } from "pg";

import { ignore } from "../../support/deferred.ts";
import { forgetModules } from "../../support/modules.ts";
import { discoverTasks } from "../../tasks/discover.ts";
import { loadTasks } from "../../tasks/load.ts";
import type { Handlers, HandlerServices } from "../../tasks/types.ts";
import type { NodeContext } from "../context.ts";
import { inlineCrew } from "./inline-crew.ts";
import { idleAllowance, PermitBroker } from "./permit-broker.ts";
import type { CrewMaker } from "./workforce.ts";

export interface CrewSource {
  /** Closures, which can only run inline. Without them, the tasks come from the task folder. */
  readonly handlers: Handlers | undefined;
  readonly inlineServices: () => HandlerServices;
  readonly threadPoolConfig: () => PoolConfig;
}

/** Returns a function that looks at the tasks as they are now, and can then make crews for them. */
export function crewsFor(context: NodeContext, source: CrewSource): () => Promise<CrewMaker> {
  const { settings, logger } = context;
  const { threads, concurrency: slots, maxPoolSize, schema, useNodeTime } = settings;
  const { handlers } = source;

  if (handlers || threads === 0) {
    let loads = 0;
    const load = async (): Promise<Handlers> => {
      if (handlers) return handlers;
      if (loads++ > 0) forgetModules();
      return loadTasks(await discoverTasks(settings, logger));
    };
    return () => Promise.resolve(() => inlineCrew(load, source.inlineServices(), slots));
  }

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
          settings: { schema, useNodeTime, noPreparedStatements: settings.noPreparedStatements },
        },
      });
  };
}
