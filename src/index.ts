export type { CleanupOptions, CleanupTask } from "./client/cleanup.ts";
export { JobFailedError } from "./client/results.ts";
export type { Duration } from "./config/values.ts";
export { parseCronItem, parseCronItems, parseCrontab } from "./cron/parse.ts";
export type {
  CronItem,
  CronItemOptions,
  CronJob,
  CronMatcher,
  JobAndCronIdentifier,
  JobAndCronIdentifierWithDetails,
  KnownCrontab,
  ParsedCronItem,
  ParsedCronItemOptions,
  ParsedCronMatch,
  TimestampDigest,
} from "./cron/types.ts";
export type { StoredSchedule } from "./cron/stored.ts";
export type { WithPgClient } from "./db/clients.ts";
export type { JobInfo, JobState } from "./db/job-info.ts";
export type { DbJob, Job } from "./db/job.ts";
export { getCronItems } from "./graphile/cron.ts";
export type { WatchedCronItems } from "./graphile/cron.ts";
export type {
  Cron,
  Worker,
  WorkerEventMap,
  WorkerEvents,
  WorkerPluginContext,
  WorkerPool,
} from "./graphile/event-types.ts";
export { makeForbiddenFlags } from "./graphile/forbidden-flags.ts";
export { makeAdminHandler } from "./graphile/mounted-admin.ts";
export type { AdminHandler } from "./graphile/mounted-admin.ts";
export { WorkerPreset } from "./graphile/options.ts";
export type {
  ForbiddenFlagsFn,
  RunnerOptions,
  RunOnceOptions,
  SharedOptions,
  WorkerPoolOptions,
  WorkerSharedOptions,
  WorkerUtilsOptions,
} from "./graphile/options.ts";
export { run, runMigrations, runOnce } from "./graphile/runner.ts";
export type { Runner } from "./graphile/runner.ts";
export { getTasks, isValidTask, runTaskList, runTaskListOnce } from "./graphile/task-list.ts";
export type { WatchedTaskList } from "./graphile/task-list.ts";
export {
  addJobAdhoc,
  addJobAdhoc as quickAddJob,
  makeWorkerUtils,
} from "./graphile/worker-utils.ts";
export type { WorkerUtils } from "./graphile/worker-utils.ts";
export { consoleLogFactory, Logger } from "./support/logger.ts";
export type { LogFunctionFactory, LogLevel, LogScope } from "./support/logger.ts";
export type { BackoffRule } from "./tasks/backoff.ts";
export { defineTask } from "./tasks/define.ts";
export type { TaskOptions } from "./tasks/define.ts";
export { NonRetryableError, RetryError, SnoozeError } from "./tasks/errors.ts";
export type { Plugin } from "./tasks/plugins.ts";
export { Priority } from "./tasks/priority.ts";
export type {
  AddJobFunction,
  AddJobsFunction,
  AddJobsJobSpec,
  DefinedTask,
  Helpers,
  JobHelpers,
  PromiseOrDirect,
  Task,
  TaskList,
  TaskSpec,
} from "./tasks/types.ts";
