import { existsSync } from "node:fs";
import type { Stats } from "node:fs";
import { readdir, realpath, stat } from "node:fs/promises";
import { join, resolve } from "node:path";

import type { Settings } from "../config/settings.ts";
import { codeOf, HowdahError, messageOf } from "../support/errors.ts";
import type { Logger } from "../support/logger.ts";

export type TaskFile =
  | { readonly kind: "module" | "executable"; readonly name: string; readonly path: string }
  /** One module that exports many tasks, each under its name. */
  | { readonly kind: "collection"; readonly path: string };

export type DiscoverySettings = Pick<
  Settings,
  "taskDirectory" | "fileExtensions" | "executableTasks"
>;

interface Candidate {
  readonly name: string;
  readonly extension: string;
  readonly path: string;
  readonly isExecutable: boolean;
}

const NAME_AND_EXTENSION = /^([\w-]+)((?:\.[\w-]+)*)$/;
const MAX_NAME_LENGTH = 128;

/** The task folder; or, if there is none, a module of its name, such as `tasks.js`. */
export function taskPathOf({ taskDirectory, fileExtensions }: DiscoverySettings): string {
  const path = resolve(taskDirectory);
  return ["", ...fileExtensions].map((extension) => path + extension).find(existsSync) ?? path;
}

/** Finds the task files, without loading them. */
export async function discoverTasks(
  settings: DiscoverySettings,
  logger: Logger,
): Promise<TaskFile[]> {
  const path = taskPathOf(settings);
  let candidates: Candidate[];
  try {
    if ((await stat(path)).isFile()) return [{ kind: "collection", path }];
    candidates = await walk(path, [], [], logger);
  } catch (error) {
    const cause = codeOf(error) === "ENOENT" ? "it does not exist" : messageOf(error);
    throw new HowdahError(`Cannot read the task folder ${path}: ${cause}. Set it with --tasks.`);
  }

  const byName = new Map<string, Candidate[]>();
  for (const each of candidates) byName.set(each.name, [...(byName.get(each.name) ?? []), each]);
  return [...byName.values()].flatMap((rivals) => choose(rivals, settings) ?? []);
}

function choose(rivals: readonly Candidate[], settings: DiscoverySettings): TaskFile | undefined {
  const module = settings.fileExtensions
    .map((extension) => rivals.find((rival) => rival.extension === extension))
    .find((rival) => rival !== undefined);
  const executable = rivals.find((rival) => settings.executableTasks && rival.isExecutable);
  const chosen = module ?? executable;
  if (chosen === undefined) return undefined;
  const { name, path } = chosen;
  if (name.length > MAX_NAME_LENGTH) {
    throw new HowdahError(
      `The task file ${path} has a name of over ${MAX_NAME_LENGTH} characters.`,
    );
  }
  return { kind: module ? "module" : "executable", name, path };
}

/** `above` holds the real paths of the folders on the way here, in case a link leads back up. */
async function walk(
  folder: string,
  names: readonly string[],
  above: readonly string[],
  logger: Logger,
): Promise<Candidate[]> {
  const real = await realpath(folder);
  if (above.includes(real)) return [];
  const found: Candidate[] = [];
  for (const entry of (await readdir(folder)).sort()) {
    if (entry.startsWith(".") || entry === "node_modules") continue;
    const path = join(folder, entry);
    const [, base, extension = ""] = NAME_AND_EXTENSION.exec(entry) ?? [];
    const stats = await stat(path).catch((): Stats | undefined => undefined);

    if (stats === undefined || base === undefined || (stats.isDirectory() && extension !== "")) {
      const why = stats ? "a name may have only letters, digits, _ and -" : "it cannot be read";
      logger.warn(`Passing over ${path}: ${why}.`);
    } else if (stats.isDirectory()) {
      found.push(...(await walk(path, [...names, base], [...above, real], logger)));
    } else if (stats.isFile()) {
      const name = [...names, base].join("/");
      found.push({ name, extension, path, isExecutable: (stats.mode & 0o111) !== 0 });
    }
  }
  return found;
}
