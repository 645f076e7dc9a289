import { mkdir, mkdtemp, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import path from "node:path";
import { pathToFileURL } from "node:url";

import { type NodeProcess, startNodeProcess } from "../../dev/node-process.ts";
import type { Backlog } from "./engine.ts";

/** Every worker runs here, and so finds the same `./tasks`. */
export const WORKLOAD_FOLDER = path.join(import.meta.dirname, "..", "workload");

/** Starts a file of workload/programs. */
export function startProgram(
  name: string,
  args: string[],
  env: Record<string, string>,
): NodeProcess {
  const script = path.join(WORKLOAD_FOLDER, "programs", `${name}.js`);
  return startNodeProcess({ name, script, args, cwd: WORKLOAD_FOLDER, env });
}

/** The payloads of a backlog, for an engine that is filled through its own API. */
export function* payloadBatches({ count, payload }: Backlog, size: number): Generator<object[]> {
  for (let first = 0; first < count; first += size) {
    const length = Math.min(size, count - first);
    yield Array.from({ length }, (_, index) => ({ ...payload, n: first + index }));
  }
}

/** Lends a folder whose tasks are one of workload/tasks, under `count` names: see `copyOf`. */
export async function withCopies<T>(
  task: string,
  count: number,
  use: (folder: string) => Promise<T>,
): Promise<T> {
  const folder = await mkdtemp(path.join(tmpdir(), "howdah-bench-tasks-"));
  const original = pathToFileURL(path.join(WORKLOAD_FOLDER, "tasks", `${task}.js`));
  try {
    await mkdir(path.join(folder, "tasks"));
    for (let index = 0; index < count; index++) {
      await writeFile(
        path.join(folder, "tasks", `${copyOf(task, index)}.mjs`),
        `export { default } from ${JSON.stringify(original)};\n`,
      );
    }
    return await use(folder);
  } finally {
    await rm(folder, { recursive: true, force: true });
  }
}

export function copyOf(task: string, index: number): string {
  return index === 0 ? task : `${task}_${index}`;
}
