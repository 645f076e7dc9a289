// Before presets, graphile-worker read four settings through cosmiconfig, and 0.16 and 0.17 still do. That
// library would bring the TypeScript compiler into users' bundles, so this looks in the same places.

import { existsSync, readFileSync } from "node:fs";
import { homedir } from "node:os";
import { dirname, extname, join } from "node:path";

import type { OptionKey } from "../config/options.ts";
import type { Given } from "../config/settings.ts";
import { libraries, requireFor } from "../support/commonjs.ts";
import { HowdahError, messageOf } from "../support/errors.ts";
import { defaultExport } from "../support/modules.ts";
import { decodeText } from "../support/text-file.ts";

export interface LegacyConfig {
  readonly values: ReadonlyMap<OptionKey, Given>;
  readonly warnings: readonly string[];
}

const KEYS: Record<string, OptionKey> = {
  schema: "schema",
  pollInterval: "pollInterval",
  maxPoolSize: "maxPoolSize",
  concurrentJobs: "concurrency",
};
const CODE = [".js", ".ts", ".cjs"];
const PLACES = [
  "package.json",
  ...[".graphile-workerrc", ".config/graphile-workerrc"].flatMap((stem) =>
    ["", ".json", ".yaml", ".yml", ...CODE].map((extension) => stem + extension),
  ),
  ...CODE.map((extension) => `graphile-worker.config${extension}`),
];

/** By working folder. */
const known = new Map<string, LegacyConfig>();

/** The nearest such file, from the working folder up to the home folder. */
export function readLegacyConfig(): LegacyConfig {
  const start = process.cwd();
  const config = known.get(start) ?? search(start);
  known.set(start, config);
  return config;
}

function search(folder: string): LegacyConfig {
  for (const path of PLACES.map((place) => join(folder, place)).filter(existsSync)) {
    const settings = read(path);
    if (settings !== undefined) return interpret(settings, path);
  }
  const isLast = folder === homedir() || folder === dirname(folder);
  return isLast ? { values: new Map(), warnings: [] } : search(dirname(folder));
}

function read(path: string): object | undefined {
  const isManifest = path.endsWith("package.json");
  let settings: unknown;
  let cause = "";
  try {
    const text = decodeText(readFileSync(path), path);
    if (isManifest ? !/"graphile-worker"\s*:\s*\{/.test(text) : text.trim() === "")
      return undefined;
    settings = CODE.includes(extname(path))
      ? requireFor(path)(path)
      : libraries.json5().parse(text);
  } catch (error) {
    if (isManifest) return undefined;
    cause = ` (${messageOf(error).split("\n")[0] ?? ""})`;
  }
  if (isManifest) return (settings as Record<string, object | undefined>)["graphile-worker"];
  if (typeof settings === "object" && settings !== null) return defaultExport(settings) ?? settings;
  throw new HowdahError(
    `Cannot read graphile-worker's settings in ${path}${cause}: only an object in JSON or JavaScript will do. ` +
      'Write it so, or move them to the "worker" section of graphile.config.js.',
  );
}

function interpret(settings: object, path: string): LegacyConfig {
  const values = new Map<OptionKey, Given>();
  const warnings: string[] = [];
  for (const [key, value] of Object.entries(settings) as [string, unknown][]) {
    const option = Object.hasOwn(KEYS, key) ? KEYS[key] : undefined;
    if (option === undefined) {
      warnings.push(
        `${path}: ${key} is not read from this file, which can set ${Object.keys(KEYS).join(", ")}.`,
      );
    } else if (value) {
      values.set(option, { value, origin: `${path}: ${key}` });
    }
  }
  return { values, warnings };
}
