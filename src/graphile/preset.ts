// A preset is resolved by graphile-config, as graphile-worker does. This reads Howdah's options from the result.

import { resolvePreset } from "graphile-config";

import { OPTION_KEYS } from "../config/options.ts";
import type { OptionKey } from "../config/options.ts";
import type { Given } from "../config/settings.ts";
import { HowdahError, messageOf } from "../support/errors.ts";
import { didYouMean, nearestName } from "../support/nearest-name.ts";
import { WORKER_KEYS, WorkerPreset } from "./worker-options.ts";
import type { PresetKey } from "./worker-options.ts";

/** Says where a key of a preset was written, as the start of a message. */
export type Locate = (path: readonly string[]) => string;

export type PresetValues = ReadonlyMap<PresetKey, Given>;

export interface ReadPreset {
  readonly resolved: GraphileConfig.ResolvedPreset;
  readonly values: PresetValues;
  /** The user's plugins that have something for a worker. */
  readonly plugins: readonly GraphileConfig.Plugin[];
  readonly warnings: readonly string[];
  /** The config file, which a thread can load too. */
  readonly file?: string;
}

type Fields = Record<string, unknown>;

/** Stand-ins for graphile-worker's own plugins, which others may disable or come before. */
export const JS_PLUGIN: GraphileConfig.Plugin = { name: "LoadTaskFromJsPlugin" };
export const EXECUTABLE_PLUGIN: GraphileConfig.Plugin = {
  name: "LoadTaskFromExecutableFilePlugin",
};
const BUILT_IN_PLUGINS = [JS_PLUGIN, EXECUTABLE_PLUGIN];

const STOCK_EXTENSIONS = [".js,.cjs,.mjs", ".js,.cjs,.mjs,.ts,.mts"];

const SECTIONS = ["worker", "howdah"];
const MAX_EXTENDS_DEPTH = 50;

/** A later preset beats an earlier, and `howdah` beats `worker`. */
export function readPreset(given: unknown, locate: Locate): ReadPreset {
  const resolved = resolve(normalised(given, locate, 0), locate);
  const plugins = resolved.plugins.filter((plugin) => plugin.worker);
  const warnings: string[] = [];
  const values = readWorkerSection(resolved.worker ?? {}, locate, (problem, isMistake) => {
    // Plugins keep options of their own there.
    if (plugins.length === 0 && isMistake) throw new HowdahError(problem);
    if (plugins.length === 0 || isMistake) warnings.push(problem);
  });
  for (const [key, value] of Object.entries<unknown>(resolved.howdah ?? {})) {
    const origin = locate(["howdah", key]);
    const option = OPTION_KEYS.find((known) => known === key);
    if (!option)
      throw new HowdahError(`${origin} is not an option.${didYouMean(key, OPTION_KEYS)}`);
    values.set(option, { value, origin });
  }
  const disable = (plugin: GraphileConfig.Plugin, option: OptionKey, value: unknown): void => {
    if (!resolved.plugins.includes(plugin))
      values.set(option, { value, origin: locate(["disablePlugins"]) });
  };
  disable(JS_PLUGIN, "fileExtensions", []);
  disable(EXECUTABLE_PLUGIN, "executableTasks", false);
  return { resolved, values, plugins, warnings };
}

/** `onUnknown` hears of each key that is no option, and whether it looks like one. */
export function readWorkerSection(
  section: object,
  locate: Locate,
  onUnknown: (problem: string, isMistake: boolean) => void,
): Map<PresetKey, Given> {
  const values = new Map<PresetKey, Given>();
  for (const [key, value] of Object.entries(section) as [string, unknown][]) {
    const origin = locate(["worker", key]);
    if (!Object.hasOwn(WORKER_KEYS, key)) {
      const hint = didYouMean(key, Object.keys(WORKER_KEYS));
      const isOurs = hint === "" && (OPTION_KEYS as string[]).includes(key);
      const advice = isOurs ? ' It belongs in the "howdah" section.' : hint;
      onUnknown(`${origin} is not an option.${advice}`, advice !== "");
      continue;
    }
    const option = WORKER_KEYS[key];
    const isNegated = key === "preparedStatements" && typeof value === "boolean";
    if (option) values.set(option, { value: isNegated ? !value : value, origin });
  }
  return values;
}

function resolve(preset: Fields, locate: Locate): GraphileConfig.ResolvedPreset {
  try {
    return resolvePreset({ extends: [{ plugins: BUILT_IN_PLUGINS }, preset] });
  } catch (error) {
    // The rest quotes the preset, and with it any password.
    const [cause = ""] = messageOf(error).split(/\nPreset:|,? full value:|, but found/);
    throw new HowdahError(`${locate([])} is not a valid preset: ${cause.replace(/\s+/g, " ")}`);
  }
}

/** A copy with the stand-ins in place of graphile-worker's plugins, and without keys that hold nothing. */
function normalised(given: unknown, locate: Locate, depth: number): Fields {
  const path = depth === 0 ? [] : ["extends"];
  if (depth > MAX_EXTENDS_DEPTH) throw new HowdahError(`${locate(path)} goes round in a circle.`);
  // It holds only defaults, which must not undo an earlier preset.
  if (given === WorkerPreset) return {};
  const preset = { ...fieldsOf(given, path, locate) };
  // Other tools keep their sections in the same preset, so only a near miss is a mistake.
  for (const key of Object.keys(preset)) {
    const meant = nearestName(key, [...SECTIONS, "extends"]);
    if (meant === undefined || meant === key) continue;
    throw new HowdahError(`${locate([key])} is not a section.${didYouMean(key, [meant])}`);
  }
  // graphile-worker's own list would leave TypeScript tasks out.
  const worker = preset.worker as GraphileConfig.WorkerOptions | undefined;
  if (
    hasBuiltInPlugins(preset, locate) &&
    STOCK_EXTENSIONS.includes(String(worker?.fileExtensions))
  ) {
    preset.worker = { ...worker, fileExtensions: undefined };
  }
  // graphile-config would take it for a plugin.
  delete preset.name;
  for (const section of SECTIONS) {
    const entries = Object.entries(fieldsOf(preset[section] ?? {}, [section], locate));
    preset[section] = Object.fromEntries(
      entries.filter(([, value]) => value !== undefined && value !== null),
    );
  }
  const disabled = listOf(preset, "disablePlugins", locate);
  preset.plugins = (listOf(preset, "plugins", locate) as (GraphileConfig.Plugin | null)[])
    .filter((plugin) => plugin && !disabled.includes(plugin.name))
    .map((plugin) => BUILT_IN_PLUGINS.find(({ name }) => name === plugin?.name) ?? plugin);
  preset.extends = listOf(preset, "extends", locate).map((base) =>
    normalised(base, locate, depth + 1),
  );
  return preset;
}

function hasBuiltInPlugins(preset: Fields, locate: Locate): boolean {
  const plugins = listOf(preset, "plugins", locate) as (GraphileConfig.Plugin | null)[];
  return BUILT_IN_PLUGINS.every(({ name }) => plugins.some((plugin) => plugin?.name === name));
}

function fieldsOf(value: unknown, path: readonly string[], locate: Locate): Fields {
  if (typeof value === "object" && value !== null && !Array.isArray(value)) return value as Fields;
  throw new HowdahError(`${locate(path)} must be an object.`);
}

function listOf(preset: Fields, key: string, locate: Locate): unknown[] {
  const list = preset[key] ?? [];
  if (Array.isArray(list)) return list as unknown[];
  throw new HowdahError(`${locate([key])} must be a list.`);
}
