import { HowdahError } from "../support/errors.ts";
import { didYouMean, nearestName } from "../support/nearest-name.ts";
import { OPTION_KEYS } from "./options.ts";
import type { OptionKey } from "./options.ts";
import type { Given } from "./settings.ts";

/** Says where a key of a preset was written, as the start of a message. */
export type Locate = (path: readonly string[]) => string;

export type PresetKey = OptionKey | "logger" | "events";
export type PresetValues = ReadonlyMap<PresetKey, Given>;

type Fields = Record<string, unknown>;

/** The keys of graphile-worker's `worker` section, and the options that they set. */
const WORKER_KEYS: Record<string, PresetKey | undefined> = {
  connectionString: "connectionString",
  schema: "schema",
  maxPoolSize: "maxPoolSize",
  pollInterval: "pollInterval",
  concurrentJobs: "concurrency",
  preparedStatements: "noPreparedStatements",
  taskDirectory: "taskDirectory",
  crontabFile: "crontabFile",
  fileExtensions: "fileExtensions",
  gracefulShutdownAbortTimeout: "gracefulShutdownAbortTimeout",
  useNodeTime: "useNodeTime",
  minResetLockedInterval: "minResetLockedInterval",
  maxResetLockedInterval: "maxResetLockedInterval",
  logger: "logger",
  events: "events",
  // Batching, which Howdah always does and sizes by itself.
  localQueue: undefined,
  completeJobBatchDelay: undefined,
  failJobBatchDelay: undefined,
  getQueueNameBatchDelay: undefined,
};

/** graphile-worker's own plugins, whose work is built in, and what disabling each amounts to. */
const BUILT_IN_PLUGINS: Record<string, readonly [OptionKey, unknown]> = {
  LoadTaskFromJsPlugin: ["fileExtensions", []],
  LoadTaskFromExecutableFilePlugin: ["executableTasks", false],
};

const MAX_EXTENDS_DEPTH = 50;

/** The values that a preset sets. A later preset beats an earlier, and `howdah` beats `worker`. */
export function readPreset(preset: unknown, locate: Locate): PresetValues {
  const presets = flatten(preset, locate, 0);
  const values = new Map<PresetKey, Given>();
  for (const each of presets) readWorkerSection(each, locate, values);
  for (const each of presets) readHowdahSection(each, locate, values);
  readPlugins(presets, locate, values);
  return values;
}

function flatten(preset: unknown, locate: Locate, depth: number): Fields[] {
  const path = depth === 0 ? [] : ["extends"];
  if (depth > MAX_EXTENDS_DEPTH) throw new HowdahError(`${locate(path)} goes round in a circle.`);
  const fields = fieldsOf(preset, path, locate);
  // Other tools keep their sections in the same preset, so only a near miss is a mistake.
  for (const key of Object.keys(fields)) {
    const meant = nearestName(key, ["worker", "howdah", "extends"]);
    if (meant === undefined || meant === key) continue;
    throw new HowdahError(`${locate([key])} is not a section.${didYouMean(key, [meant])}`);
  }
  const bases = listOf(fields, "extends", locate).flatMap((base) =>
    flatten(base, locate, depth + 1),
  );
  return [...bases, fields];
}

function readWorkerSection(preset: Fields, locate: Locate, values: Map<PresetKey, Given>): void {
  // graphile-worker's WorkerPreset holds nothing but its defaults, which are ours too.
  const plugins = listOf(preset, "plugins", locate).map(nameOf);
  if (Object.keys(BUILT_IN_PLUGINS).every((name) => plugins.includes(name))) return;

  for (const [key, value] of entriesOf(preset, "worker", locate)) {
    const origin = locate(["worker", key]);
    if (!Object.hasOwn(WORKER_KEYS, key)) {
      const hint = didYouMean(key, Object.keys(WORKER_KEYS));
      const isOurs = hint === "" && (OPTION_KEYS as string[]).includes(key);
      const advice = isOurs ? ' It belongs in the "howdah" section.' : hint;
      throw new HowdahError(`${origin} is not an option.${advice}`);
    }
    const option = WORKER_KEYS[key];
    const isNegated = key === "preparedStatements" && typeof value === "boolean";
    if (option) values.set(option, { value: isNegated ? !value : value, origin });
  }
}

function readHowdahSection(preset: Fields, locate: Locate, values: Map<PresetKey, Given>): void {
  for (const [key, value] of entriesOf(preset, "howdah", locate)) {
    const origin = locate(["howdah", key]);
    const option = OPTION_KEYS.find((known) => known === key);
    if (!option)
      throw new HowdahError(`${origin} is not an option.${didYouMean(key, OPTION_KEYS)}`);
    values.set(option, { value, origin });
  }
}

function readPlugins(presets: Fields[], locate: Locate, values: Map<PresetKey, Given>): void {
  const disabled = presets.flatMap((preset) => listOf(preset, "disablePlugins", locate));
  for (const [name, [option, value]] of Object.entries(BUILT_IN_PLUGINS)) {
    if (disabled.includes(name)) values.set(option, { value, origin: locate(["disablePlugins"]) });
  }
  for (const plugin of presets.flatMap((preset) => listOf(preset, "plugins", locate))) {
    const name = nameOf(plugin);
    if (disabled.includes(name) || Object.hasOwn(BUILT_IN_PLUGINS, name)) continue;
    const { hooks, middleware } = (plugin as { worker?: Fields } | null)?.worker ?? {};
    const unrun = Object.keys({ ...(hooks as Fields), ...(middleware as Fields) });
    if (unrun.length === 0) continue;
    throw new HowdahError(
      `${locate(["plugins"])} has "${name}", whose worker hooks (${unrun.join(", ")}) Howdah ` +
        "does not run. Remove it, or name it in disablePlugins.",
    );
  }
}

function nameOf(plugin: unknown): string {
  return String((plugin as { name?: unknown } | null)?.name);
}

function fieldsOf(value: unknown, path: readonly string[], locate: Locate): Fields {
  if (typeof value === "object" && value !== null && !Array.isArray(value)) return value as Fields;
  throw new HowdahError(`${locate(path)} must be an object.`);
}

function entriesOf(preset: Fields, section: string, locate: Locate): [string, unknown][] {
  const entries = Object.entries(fieldsOf(preset[section] ?? {}, [section], locate));
  return entries.filter(([, value]) => value !== undefined && value !== null);
}

function listOf(preset: Fields, key: string, locate: Locate): unknown[] {
  const list = preset[key] ?? [];
  if (Array.isArray(list)) return list as unknown[];
  throw new HowdahError(`${locate([key])} must be a list.`);
}
