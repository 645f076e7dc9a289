// What a thread loads its tasks with if a plugin has a say in that. A plugin cannot cross to a thread, so
// the thread reads the config file for itself.

import type { Settings } from "../config/settings.ts";
import { HowdahError, messageOf } from "../support/errors.ts";
import type { Logger } from "../support/logger.ts";
import type { Handlers } from "../tasks/types.ts";
import { INLINE_ADVICE } from "../worker-thread/main-thread-ways.ts";
import { loadConfigFile } from "./config-file.ts";
import { initialise, pluginContext } from "./plugin-context.ts";
import { loadThroughHooks } from "./task-hooks.ts";

export interface ThreadTasks {
  readonly configFile: string;
  readonly settings: Settings;
}

export default async function load(
  { configFile, settings }: ThreadTasks,
  logger: Logger,
): Promise<Handlers> {
  const preset = await loadConfigFile(configFile).catch((cause: unknown) => {
    throw new HowdahError(
      `${messageOf(cause)}. Each thread loads it, as a plugin there loads tasks. ${INLINE_ADVICE}`,
    );
  });
  const ctx = pluginContext(preset, { options: {}, settings, logger, events: undefined });
  initialise(ctx);
  return loadThroughHooks(ctx, settings, logger);
}
