export type { WithPgClient } from "./db/clients.ts";
export type { DbJob, Job } from "./db/job.ts";
export type * from "./graphile/options.ts";
export { run, runMigrations, runOnce } from "./graphile/runner.ts";
export type { Runner } from "./graphile/runner.ts";
export { makeWorkerUtils } from "./graphile/worker-utils.ts";
export type { WorkerUtils } from "./graphile/worker-utils.ts";
export { Logger } from "./support/logger.ts";
export type { LogFunctionFactory, LogLevel, LogScope } from "./support/logger.ts";
export type {
  AddJobFunction,
  AddJobsFunction,
  AddJobsJobSpec,
  Helpers,
  JobHelpers,
  PromiseOrDirect,
  Task,
  TaskList,
  TaskSpec,
} from "./tasks/types.ts";
