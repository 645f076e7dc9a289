import path from "node:path";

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
