import { existsSync, readdirSync } from "node:fs";
import { resolve } from "node:path";

import { libraries } from "../support/commonjs.ts";
import { HowdahError, messageOf } from "../support/errors.ts";
import { defaultExport, ModuleLoader } from "../support/modules.ts";
import { readTextFile } from "../support/text-file.ts";
import { readPreset } from "./preset.ts";
import type { ReadPreset } from "./preset.ts";

const EXTENSIONS = [".js", ".cjs", ".mjs", ".ts", ".cts", ".mts"];
/** graphile-config knows which compiler each of these needs. */
const COMPILED = /\.((babel|esbuild|sucrase|swc|esm)\.[jt]sx?|[jt]sx|(lit)?coffee(\.md)?|mdx)$/;

/** Reads the given config file, or else graphile.config.* in the working folder if there is one. */
export async function loadConfigFile(given: string | undefined): Promise<ReadPreset> {
  const file = given === undefined ? findDefault() : findGiven(resolve(given));
  if (file === undefined) return readPreset({}, String);

  const lines = (await readTextFile(file)).split("\n");
  const preset = readPreset(await load(file), (keys) => {
    const line = lineOf(keys, lines);
    const subject = keys.length === 0 ? "the default export" : keys.join(".");
    return `${file}${line === undefined ? "" : `:${line}`}: ${subject}`;
  });
  return { ...preset, file };
}

function findDefault(): string | undefined {
  const isCompiled = (name: string): boolean =>
    name.replace(COMPILED, "") === "graphile.config" && COMPILED.test(name);
  const name =
    EXTENSIONS.map((extension) => `graphile.config${extension}`).find(existsSync) ??
    namesIn(".").find(isCompiled);
  return name && resolve(name);
}

function namesIn(folder: string): string[] {
  try {
    return readdirSync(folder);
  } catch {
    return [];
  }
}

function findGiven(base: string): string {
  const file = ["", ...EXTENSIONS].map((extension) => base + extension).find(existsSync);
  if (file === undefined) throw new HowdahError(`The config file ${base} does not exist.`);
  return file;
}

async function load(file: string): Promise<unknown> {
  if (/\.json5?$/.test(file)) return parseJson(await readTextFile(file), file);
  if (!COMPILED.test(file)) {
    const module = await new ModuleLoader().load(file, "config file");
    return defaultExport(module) ?? module;
  }
  const { loadConfig } = await import("graphile-config/load");
  return loadConfig(file).catch((cause: unknown) => {
    throw new HowdahError(`Cannot load the config file ${file}: ${messageOf(cause)}`, { cause });
  });
}

function parseJson(text: string, file: string): unknown {
  try {
    return libraries.json5().parse(text);
  } catch (error) {
    const { lineNumber = 1, columnNumber = 1 } = error as Partial<Record<string, number>>;
    throw new HowdahError(
      `Cannot load the config file ${file}:${lineNumber}: it is not JSON, at column ${columnNumber}.`,
    );
  }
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
