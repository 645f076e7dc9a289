import { existsSync } from "node:fs";
import { resolve } from "node:path";

import { HowdahError } from "../support/errors.ts";
import { defaultExport, ModuleLoader } from "../support/modules.ts";
import { readTextFile } from "../support/text-file.ts";
import { readPreset } from "./preset.ts";
import type { PresetValues } from "./preset.ts";

const EXTENSIONS = [".js", ".cjs", ".mjs", ".ts", ".cts", ".mts"];

/** Reads the given config file, or else graphile.config.* in the working folder if there is one. */
export async function loadConfigFile(given: string | undefined): Promise<PresetValues> {
  const base = resolve(given ?? "graphile.config");
  const candidates = EXTENSIONS.map((extension) => base + extension);
  const path = (given === undefined ? candidates : [base, ...candidates]).find(existsSync);
  if (path === undefined && given === undefined) return new Map();
  if (path === undefined) throw new HowdahError(`The config file ${base} does not exist.`);

  const lines = (await readTextFile(path)).split("\n");
  const module = await new ModuleLoader().load(path, "config file");
  return readPreset(defaultExport(module) ?? module, (keys) => {
    const line = lineOf(keys, lines);
    const subject = keys.length === 0 ? "the default export" : keys.join(".");
    return `${path}${line === undefined ? "" : `:${line}`}: ${subject}`;
  });
}

/** A config file is code, so this only searches its text. A key from an import has no line. */
function lineOf(keys: readonly string[], lines: readonly string[]): number | undefined {
  let found: number | undefined;
  for (const key of keys) {
    const word = key.replace(/[^\w]/g, ".");
    const written = new RegExp(`^(?:(?!//).)*(?<![\\w$])${word}["']?\\s*(?:[:=,}]|$)`);
    const index = lines.findIndex((line, at) => at >= (found ?? 1) - 1 && written.test(line));
    found = index < 0 ? undefined : index + 1;
  }
  return found;
}
