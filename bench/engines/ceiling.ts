import type { NodeProcess } from "../../dev/node-process.ts";
import type { Backlog, Engine } from "./engine.ts";
import { startProgram } from "./workload.ts";

/** What the machine can compute. It runs synchronous tasks only, and always to the end. */
export const ceiling: Engine = {
  name: "ceiling",
  description: "the same function on one bare thread for each core, with no queue",
  withQueue(_database, use) {
    let backlog: Backlog | undefined;
    let worker: NodeProcess | undefined;
    const isDone = (): boolean => worker?.output().endsWith("done") ?? false;
    return use({
      add(added) {
        backlog = added;
        return Promise.resolve();
      },
      prepare: () => Promise.resolve(),
      startWorker: (env) => (worker = startProgram("bare-threads", [JSON.stringify(backlog)], env)),
      isEmpty: () => Promise.resolve(isDone()),
      countUnfinished: () => Promise.reject(new Error("the ceiling cannot be stopped early")),
    });
  },
};
