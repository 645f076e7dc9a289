import { OPTION_KEYS } from "../config/options.ts";
import { objectSource, resolveSettings } from "../config/settings.ts";
import type { Settings, Sources } from "../config/settings.ts";
import { createDefaultLogger } from "../support/default-logger.ts";
import { HowdahError } from "../support/errors.ts";
import { guardedLogger } from "../support/logger.ts";
import type { Logger } from "../support/logger.ts";
import { didYouMean } from "../support/nearest-name.ts";
import type { RunnerOptions } from "./options.ts";

/** A call's options, checked and resolved. */
export interface Setup {
  readonly options: RunnerOptions;
  readonly settings: Settings;
  readonly logger: Logger;
}

/** The options that only code can give. The rest are in the option table. */
const OBJECT_KEYS = [
  "pgPool",
  "logger",
  "forbiddenFlags",
  "taskList",
] satisfies (keyof RunnerOptions)[];

const RIVALS = [
  ["pgPool", "connectionString"],
  ["taskList", "taskDirectory"],
] satisfies (keyof RunnerOptions)[][];

/** The command line passes sources of its own. */
export function resolveSetup(options: RunnerOptions, sources: Partial<Sources> = {}): Setup {
  checkKeys(options);
  const settings = resolveSettings({
    explicit: objectSource(options, (key) => `The option ${key}`),
    ...sources,
  });
  const logger = options.logger
    ? guardedLogger(options.logger)
    : createDefaultLogger(Boolean(process.env.GRAPHILE_LOGGER_DEBUG));
  return { options, settings, logger };
}

function checkKeys(options: RunnerOptions): void {
  const known: string[] = [...OPTION_KEYS, ...OBJECT_KEYS];
  for (const [key, value] of Object.entries(options)) {
    if (value === undefined || known.includes(key)) continue;
    throw new HowdahError(`There is no option "${key}".${didYouMean(key, known)}`);
  }
  for (const rivals of RIVALS) {
    if (rivals.every((key) => options[key])) {
      throw new HowdahError(`Pass only one of the options ${rivals.join(" and ")}.`);
    }
  }
}
