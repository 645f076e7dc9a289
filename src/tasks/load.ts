import { HowdahError } from "../support/errors.ts";
import { defaultExport, ModuleLoader } from "../support/modules.ts";
import type { TaskFile } from "./discover.ts";
import type { Handler, Handlers } from "./types.ts";

export async function loadTasks(files: readonly TaskFile[]): Promise<Handlers> {
  const loader = new ModuleLoader();
  const handlers = new Map<string, Handler>();
  for (const file of files) {
    if (file.kind === "executable") {
      const { executableTask } = await import("./executable.ts");
      handlers.set(file.name, executableTask(file.path));
      continue;
    }
    const module = await loader.load(file.path, "task file");
    if (file.kind === "collection") {
      for (const [name, handler] of tasksIn(module, file.path)) handlers.set(name, handler);
      continue;
    }
    const handler = defaultExport(module);
    if (!isHandler(handler)) {
      throw new HowdahError(`The task file ${file.path} must export a function as its default.`);
    }
    handlers.set(file.name, handler);
  }
  return handlers;
}

export function isHandler(value: unknown): value is Handler {
  return typeof value === "function";
}

/** Named exports, and the members of an object that is the default export. */
function tasksIn(module: unknown, path: string): [string, Handler][] {
  const byDefault = defaultExport(module);
  const members = { ...(module as object), ...(typeof byDefault === "object" && byDefault) };
  const tasks = Object.entries(members).flatMap(([name, member]): [string, Handler][] =>
    isHandler(member) && name !== "default" && name !== "module.exports" ? [[name, member]] : [],
  );
  if (tasks.length > 0) return tasks;
  throw new HowdahError(`The task file ${path} exports no named functions.`);
}
