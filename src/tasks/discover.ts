import { readdir, stat } from "node:fs/promises";
import { join, resolve } from "node:path";

import { codeOf, HowdahError, messageOf } from "../support/errors.ts";

export interface TaskFile {
  readonly name: string;
  readonly path: string;
}

/** In order of preference, where one task has several files. */
const MODULE_EXTENSIONS = [".js", ".cjs", ".mjs"];

/** Finds the task files in a folder, without loading them. */
export async function discoverTasks(taskDirectory: string): Promise<TaskFile[]> {
  const folder = resolve(taskDirectory);
  try {
    const entries = await readdir(folder);
    const files = new Map<string, TaskFile>();
    for (const extension of MODULE_EXTENSIONS.toReversed()) {
      for (const entry of entries.filter((each) => each.endsWith(extension))) {
        const file = { name: entry.slice(0, -extension.length), path: join(folder, entry) };
        if ((await stat(file.path)).isFile()) files.set(file.name, file);
      }
    }
    return [...files.values()];
  } catch (error) {
    const cause = codeOf(error) === "ENOENT" ? "it does not exist" : messageOf(error);
    throw new HowdahError(`Cannot read the task folder ${folder}: ${cause}. Set it with --tasks.`);
  }
}
