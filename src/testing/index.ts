export { assertJobAdded, assertNoJobAdded } from "./added-jobs.ts";
export type { AddedJob } from "./added-jobs.ts";
export { drainQueue, getQueuedJobs } from "./queue.ts";
export { runHandler } from "./run-handler.ts";
