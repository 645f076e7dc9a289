import { OPTION_KEYS } from "../config/options.ts";
import { readPreset } from "../config/preset.ts";
import type { PresetValues } from "../config/preset.ts";
import { objectSource, resolveSettings } from "../config/settings.ts";
import type { Settings, Sources } from "../config/settings.ts";
import { createDefaultLogger } from "../support/default-logger.ts";
import { HowdahError } from "../support/errors.ts";
import { guardedLogger } from "../support/logger.ts";
import type { Logger, LoggerLike } from "../support/logger.ts";
import { didYouMean } from "../support/nearest-name.ts";
import type { WorkerEvents } from "../graphile/event-types.ts";
import type { RunnerOptions, RunOnceOptions } from "./options.ts";

type AnyOptions = RunnerOptions & Pick<RunOnceOptions, "workerId">;

/** A call's options, checked and resolved. */
export interface Setup {
  readonly options: AnyOptions;
  readonly settings: Settings;
  readonly logger: Logger;
  readonly events: WorkerEvents | undefined;
}

export interface Extras extends Partial<Pick<Sources, "explicit" | "defaultThreads">> {
  /** Arguments of the call, which beat its options. */
  readonly overrides?: Pick<AnyOptions, "taskList" | "parsedCronItems" | "pgPool">;
  /** From a config file, in place of the option `preset`. */
  readonly preset?: PresetValues;
}

/** The options that only code can give. The rest are in the option table. */
const OBJECT_KEYS = [
  "pgPool",
  "logger",
  "events",
  "forbiddenFlags",
  "preset",
  "taskList",
  "crontab",
  "parsedCronItems",
  "workerId",
  "context",
] satisfies (keyof AnyOptions)[];

const RIVALS = [
  ["pgPool", "connectionString"],
  ["taskList", "taskDirectory"],
  ["context", "setup"],
  ["crontab", "crontabFile"],
  ["crontab", "parsedCronItems"],
  ["crontabFile", "parsedCronItems"],
] satisfies (keyof AnyOptions)[][];

export function resolveSetup(given: AnyOptions, extras: Extras = {}): Setup {
  checkKeys(given);
  const overrides = Object.entries<unknown>(extras.overrides ?? {}).filter(([, value]) => value);
  const options: AnyOptions = { ...given, ...Object.fromEntries(overrides) };
  const preset =
    extras.preset ?? readPreset(options.preset ?? {}, (path) => ["preset", ...path].join("."));
  const settings = resolveSettings({
    explicit: extras.explicit ?? objectSource(options, (key) => `The option ${key}`),
    file: (key) => preset.get(key),
    defaultThreads: extras.defaultThreads,
  });

  const objectOption = (key: "logger" | "events", method: string): unknown => {
    const value = options[key] ?? preset.get(key)?.value;
    const origin = options[key] ? `The option ${key}` : preset.get(key)?.origin;
    if (value === undefined || typeof Reflect.get(Object(value), method) === "function")
      return value;
    throw new HowdahError(`${origin ?? key} must have a method "${method}".`);
  };
  const ownLogger = objectOption("logger", "scope") as LoggerLike | undefined;
  const logger = ownLogger
    ? guardedLogger(ownLogger)
    : createDefaultLogger(Boolean(process.env.GRAPHILE_LOGGER_DEBUG));
  const events = objectOption("events", "emit") as WorkerEvents | undefined;
  return { options, settings, logger, events };
}

function checkKeys(options: AnyOptions): void {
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
