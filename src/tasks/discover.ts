import { existsSync, statSync } from "node:fs";
import type { Stats } from "node:fs";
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

/** A file of the task folder. Several may have the same name but for their extensions. */
export interface Candidate {
  readonly fullPath: string;
  readonly stats: Stats;
  readonly baseName: string;
  readonly extension: string;
}

const NAME_AND_EXTENSION = /^([\w-]+)((?:\.[\w-]+)*)$/;
const MAX_NAME_LENGTH = 128;

/** The task folder; or, if there is none, a module of its name, such as `tasks.js`. */
export function taskPathOf({ taskDirectory, fileExtensions }: DiscoverySettings): string {
  const path = resolve(taskDirectory);
  return ["", ...fileExtensions].map((extension) => path + extension).find(existsSync) ?? path;
}

export function isCollection(settings: DiscoverySettings): boolean {
  const path = taskPathOf(settings);
  return existsSync(path) && statSync(path).isFile();
}

/** Finds the task files, without loading them. */
export async function discoverTasks(
  settings: DiscoverySettings,
  logger: Logger,
): Promise<TaskFile[]> {
  if (isCollection(settings)) return [{ kind: "collection", path: taskPathOf(settings) }];
  const byName = await findTaskFiles(settings, logger);
  return [...byName].flatMap(([name, rivals]) => {
    const file = chooseFile(name, rivals, settings);
    if (file === undefined) warnIfPassedOver(rivals, logger);
    return file ?? [];
  });
}

/** For files of which none became a task. Their jobs would wait for ever. */
export function warnIfPassedOver(rivals: readonly Candidate[], logger: Logger): void {
  const code = rivals.find(({ extension }) => /^\.[cm]?[jt]sx?$/.test(extension));
  if (code)
    logger.warn(`Passing over ${code.fullPath}: fileExtensions does not have its extension.`);
}

/** All files of the task folder, by the name that their task would have. */
export async function findTaskFiles(
  settings: DiscoverySettings,
  logger: Logger,
): Promise<Map<string, Candidate[]>> {
  const path = taskPathOf(settings);
  const byName = new Map<string, Candidate[]>();
  try {
    for await (const [name, file] of walk(path, [], logger)) {
      byName.set(name, [...(byName.get(name) ?? []), file]);
      if (hasDottedName(file) && !settings.fileExtensions.includes(file.extension)) {
        logger.warn(
          `Passing over ${file.fullPath}: a task's name ends at the first dot. Use _, - or a folder. Shared code can be named *.lib.js.`,
        );
      }
    }
  } catch (error) {
    const cause = existsSync(path) ? messageOf(error) : "it does not exist";
    throw new HowdahError(`Cannot read the task folder ${path}: ${cause}. Set it with --tasks.`);
  }
  return byName;
}

/** Such as send.email.mjs, but not the files that usually lie beside a task. An executable one is a task. */
function hasDottedName({ extension, stats }: Candidate): boolean {
  const isCompanion = /\.(d|lib|test|spec|types?|mock|config)\./.test(extension);
  return /.\.[cm]?[jt]sx?$/.test(extension) && !isCompanion && (stats.mode & 0o111) === 0;
}

export function chooseFile(
  name: string,
  rivals: readonly Candidate[],
  { fileExtensions, executableTasks }: Omit<DiscoverySettings, "taskDirectory">,
): TaskFile | undefined {
  const module = fileExtensions
    .map((extension) => rivals.find((rival) => rival.extension === extension))
    .find((rival) => rival !== undefined);
  const executable = rivals.find(({ stats }) => executableTasks && (stats.mode & 0o111) !== 0);
  const path = (module ?? executable)?.fullPath;
  if (path === undefined) return undefined;
  if (name.length > MAX_NAME_LENGTH) {
    throw new HowdahError(
      `The task file ${path} has a name of over ${MAX_NAME_LENGTH} characters.`,
    );
  }
  return { kind: module ? "module" : "executable", name, path };
}

async function* walk(
  folder: string,
  names: readonly string[],
  logger: Logger,
): AsyncGenerator<[string, Candidate]> {
  const entries = await readdir(folder, { withFileTypes: true });
  for (const entry of entries.sort((a, b) => (a.name < b.name ? -1 : 1))) {
    if (entry.name.startsWith(".") || entry.name === "node_modules") continue;
    const fullPath = join(folder, entry.name);
    const [, baseName, extension = ""] = NAME_AND_EXTENSION.exec(entry.name) ?? [];

    if (baseName === undefined || (entry.isDirectory() && extension !== "")) {
      logger.warn(`Passing over ${fullPath}: a name may have only letters, digits, _ and -.`);
    } else if (entry.isDirectory()) {
      yield* walk(fullPath, [...names, baseName], logger);
    } else {
      // A link to a file is followed; one to a folder is not, as in graphile-worker.
      const stats = await stat(fullPath);
      if (stats.isFile())
        yield [[...names, baseName].join("/"), { fullPath, stats, baseName, extension }];
    }
  }
}
