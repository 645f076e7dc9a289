export { assertJobAdded, assertNoJobAdded } from "./added-jobs.ts";
export type { AddedJob, ExpectedJob } from "./added-jobs.ts";
export { drainQueue, getQueuedJobs } from "./queue.ts";
export type { DrainOptions, DrainReport } from "./queue.ts";
export { runHandler } from "./run-handler.ts";
export type { HandlerRun, StandIns } from "./run-handler.ts";
