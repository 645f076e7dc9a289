import { pathToFileURL } from "node:url";

import { HowdahError, messageOf } from "../support/errors.ts";
import type { Logger } from "../support/logger.ts";
import type { TaskFile } from "./discover.ts";
import type { Handler, Handlers } from "./types.ts";

export async function loadTasks(files: readonly TaskFile[], logger: Logger): Promise<Handlers> {
  const handlers = new Map<string, Handler>();
  for (const { name, path } of files) {
    const handler = defaultExport(await importTaskFile(path));
    if (typeof handler === "function") handlers.set(name, handler as Handler);
    else logger.warn(`${path} is not a task: its default export is not a function.`);
  }
  return handlers;
}

async function importTaskFile(path: string): Promise<unknown> {
  try {
    return await import(pathToFileURL(path).href);
  } catch (error) {
    throw new HowdahError(`Cannot load the task file ${path}: ${messageOf(error)}`, {
      cause: error,
    });
  }
}

/** A module compiled to CommonJS has its default export one level further down. */
function defaultExport(module: unknown): unknown {
  const outer = (module as { default?: unknown }).default;
  return typeof outer === "object" && outer !== null && "default" in outer ? outer.default : outer;
}
