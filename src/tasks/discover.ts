import { existsSync } from "node:fs";
import { readdir, stat } from "node:fs/promises";
import { join, resolve } from "node:path";

import type { Settings } from "../config/settings.ts";
import { HowdahError, messageOf } from "../support/errors.ts";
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
    candidates = await walk(path, [], logger);
  } catch (error) {
    const cause = existsSync(path) ? messageOf(error) : "it does not exist";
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

async function walk(
  folder: string,
  names: readonly string[],
  logger: Logger,
): Promise<Candidate[]> {
  const entries = await readdir(folder, { withFileTypes: true });
  const found: Candidate[] = [];
  for (const entry of entries.sort((a, b) => (a.name < b.name ? -1 : 1))) {
    if (entry.name.startsWith(".") || entry.name === "node_modules") continue;
    const path = join(folder, entry.name);
    const [, base, extension = ""] = NAME_AND_EXTENSION.exec(entry.name) ?? [];

    if (base === undefined || (entry.isDirectory() && extension !== "")) {
      logger.warn(`Passing over ${path}: a name may have only letters, digits, _ and -.`);
    } else if (entry.isDirectory()) {
      found.push(...(await walk(path, [...names, base], logger)));
    } else {
      // A link to a file is followed; one to a folder is not, as in graphile-worker.
      const stats = await stat(path);
      const name = [...names, base].join("/");
      const isExecutable = (stats.mode & 0o111) !== 0;
      if (stats.isFile()) found.push({ name, extension, path, isExecutable });
    }
  }
  return found;
}
