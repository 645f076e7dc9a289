import type { PoolConfig } from "pg";

import type { Settings } from "../../config/settings.ts";
import type { Connections } from "../../db/connections.ts";
import { portableConfig } from "../../db/pools.ts";
import type { Endpoint } from "../../db/pools.ts";
import { HowdahError, messageOf } from "../../support/errors.ts";
import { discoverTasks } from "../../tasks/discover.ts";
import { hasInterceptors } from "../../tasks/plugins.ts";
import type { Plugin } from "../../tasks/plugins.ts";
import type { TaskSource, ThreadSetup } from "../../worker-thread/protocol.ts";
import { SharedProcess } from "../../worker-thread/shared-process.ts";
import type { Slots } from "../../worker-thread/slots.ts";
import type { NodeContext } from "../context.ts";
import type { ExecutorFactory } from "./executor.ts";
import { PermitBroker } from "./permit-broker.ts";
import { Thread } from "./thread.ts";

let sharedProcess: SharedProcess | undefined;

/** Returns a function that looks at the task files as they are now, and can then start threads for them. */
export function threadFactory(
  context: NodeContext,
  slots: Slots,
  { endpoint, allowance }: Connections,
  taskSource: TaskSource | undefined,
): () => Promise<ExecutorFactory> {
  const { settings, logger } = context;
  const { threads, maxPoolSize } = settings;
  const threadSettings = settingsForThreads(settings);
  const broker = new PermitBroker(allowance, threads);
  return async () => {
    const setup = {
      poolConfig: { ...poolConfigForThreads(endpoint), max: maxPoolSize },
      tasks: taskSource ?? (await discoverTasks(settings, logger)),
      sharedProcess: (sharedProcess ??= new SharedProcess().follow()).cells,
      terminals: terminals(),
      slots: slots.cells,
      reportsAdds: settings.http !== undefined,
      settings: threadSettings,
    };
    return (id) => new Thread(id, context, broker, setup);
  };
}

function terminals(): ThreadSetup["terminals"] {
  const names = (["stdout", "stderr"] as const).filter((name) => process[name].isTTY);
  return Object.fromEntries(
    names.map((name) => [name, { columns: process[name].columns, rows: process[name].rows }]),
  );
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

function poolConfigForThreads({ config, onConnect }: Endpoint): PoolConfig {
  try {
    if (onConnect?.length) throw new Error("the pgPool's connect listeners cannot run there");
    return portableConfig(config);
  } catch (error) {
    throw new HowdahError(`Threads open connections of their own, and ${messageOf(error)}.`);
  }
}
