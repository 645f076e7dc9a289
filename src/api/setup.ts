import { OPTION_KEYS } from "../config/options.ts";
import { objectSource, resolveSettings } from "../config/settings.ts";
import type { Settings, Sources } from "../config/settings.ts";
import type { WorkerEvents } from "../graphile/event-types.ts";
import { readLegacyConfig } from "../graphile/legacy-config.ts";
import {
  initialise,
  pluginContext,
  schemaNames,
  unknownHooks,
} from "../graphile/plugin-context.ts";
import type { CompiledSharedOptions } from "../graphile/plugin-types.ts";
import { readPreset, readWorkerSection } from "../graphile/preset.ts";
import type { PresetValues, ReadPreset } from "../graphile/preset.ts";
import { createDefaultLogger } from "../support/default-logger.ts";
import { ignore } from "../support/deferred.ts";
import { HowdahError } from "../support/errors.ts";
import { guardedLogger } from "../support/logger.ts";
import type { Logger, LoggerLike } from "../support/logger.ts";
import { didYouMean } from "../support/nearest-name.ts";
import type { RunnerOptions, RunOnceOptions } from "./options.ts";

type AnyOptions = RunnerOptions & Pick<RunOnceOptions, "workerId">;

interface Resolved {
  readonly settings: Settings;
  readonly logger: Logger;
  /** The caller's own. */
  readonly events: WorkerEvents | undefined;
}

/** A call's options, checked and resolved. */
export interface Setup extends Resolved {
  readonly options: AnyOptions;
  readonly preset: ReadPreset;
  /** What graphile-worker's events and plugins are given. */
  readonly ctx: CompiledSharedOptions;
}

export interface Extras extends Partial<Pick<Sources, "explicit" | "defaultThreads">> {
  /** Arguments of the call, which beat its options. */
  readonly overrides?: Pick<AnyOptions, "taskList" | "parsedCronItems" | "pgPool">;
  /** From a config file, in place of the option `preset`. */
  readonly preset?: ReadPreset;
  /** In place of the log. */
  readonly warn?: (text: string) => void;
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
  ["crontab", "parsedCronItems"],
] satisfies (keyof AnyOptions)[][];

/** Plugins are initialised once for each object of options, however many calls it is passed to. */
const initialised = new WeakMap<AnyOptions, Setup>();

export function resolveSetup(given: AnyOptions, extras: Extras = {}): Setup {
  const overrides = Object.entries<unknown>(extras.overrides ?? {}).filter(([, value]) => value);
  const setup = initialised.get(given) ?? compile(given, extras);
  if (setup.preset.plugins.length > 0) initialised.set(given, setup);
  return { ...setup, options: { ...given, ...Object.fromEntries(overrides) } };
}

function compile(options: AnyOptions, extras: Extras): Setup {
  const unknownKeys = checkKeys(options);
  const preset =
    extras.preset ?? readPreset(options.preset ?? {}, (path) => ["preset", ...path].join("."));
  let resolved = resolve(options, extras, preset.values, new Map());
  const ctx = pluginContext(preset, { options, ...resolved });

  const locate = (path: readonly string[]): string => `After the plugins' init, ${path.join(".")}`;
  const changes = readWorkerSection(initialise(ctx), locate, ignore);
  if (changes.size > 0) {
    resolved = resolve(options, extras, preset.values, changes);
    const { settings, logger, events = ctx.events } = resolved;
    Object.assign(ctx, schemaNames(settings), { logger, events });
  }

  const { warn = (text: string) => resolved.logger.warn(text) } = extras;
  const warnings = [
    ...unknownKeys,
    ...preset.warnings,
    ...unknownHooks(preset),
    ...readLegacyConfig().warnings,
  ];
  for (const warning of warnings) warn(warning);
  return { ...resolved, options, preset, ctx };
}

/** `changes` beat all else. */
function resolve(
  options: AnyOptions,
  extras: Extras,
  preset: PresetValues,
  changes: PresetValues,
): Resolved {
  const explicit = extras.explicit ?? objectSource(options, (key) => `The option ${key}`);
  const settings = resolveSettings({
    // Beside a pool, DATABASE_URL is not for us, and may be of any kind.
    explicit: (key) =>
      key === "connectionString" && options.pgPool
        ? { value: "", origin: key }
        : (changes.get(key) ?? explicit(key)),
    file: (key) => preset.get(key),
    legacy: (key) => readLegacyConfig().values.get(key),
    defaultThreads: extras.defaultThreads,
  });
  const objectOption = (key: "logger" | "events", method: string): unknown => {
    const own = options[key] ? { value: options[key], origin: `The option ${key}` } : undefined;
    const { value, origin = key } = changes.get(key) ?? own ?? preset.get(key) ?? {};
    if (!value || typeof Reflect.get(Object(value), method) === "function")
      return value || undefined;
    throw new HowdahError(`${origin} must have a method "${method}".`);
  };
  const ownLogger = objectOption("logger", "scope") as LoggerLike | undefined;
  return {
    settings,
    logger: ownLogger ? guardedLogger(ownLogger) : createDefaultLogger(),
    events: objectOption("events", "emit") as WorkerEvents | undefined,
  };
}

/** Refuses a misspelt option. Returns a warning for each other key, as applications spread in their own. */
function checkKeys(options: AnyOptions): string[] {
  for (const rivals of RIVALS) {
    if (rivals.every((key) => options[key])) {
      throw new HowdahError(`Pass only one of the options ${rivals.join(" and ")}.`);
    }
  }
  const known: string[] = [...OPTION_KEYS, ...OBJECT_KEYS];
  return Object.entries(options).flatMap(([key, value]) => {
    if (value === undefined || value === null || known.includes(key)) return [];
    const hint = didYouMean(key, known);
    if (hint !== "") throw new HowdahError(`There is no option "${key}".${hint}`);
    return `There is no option "${key}", so it is ignored.`;
  });
}
