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
export { getCronItems } from "./api/cron.ts";
export type { WatchedCronItems } from "./api/cron.ts";
export type {
  Cron,
  Worker,
  WorkerEventMap,
  WorkerEvents,
  WorkerPool,
} from "./graphile/event-types.ts";
export { makeForbiddenFlags } from "./api/forbidden-flags.ts";
export { makeAdminHandler } from "./api/mounted-admin.ts";
export type { AdminHandler } from "./api/mounted-admin.ts";
export type {
  CompiledSharedOptions,
  FileDetails,
  WorkerPluginBaseContext,
  WorkerPluginContext,
} from "./graphile/plugin-types.ts";
export { WorkerPreset } from "./graphile/worker-options.ts";
export type {
  ForbiddenFlagsFn,
  RunnerOptions,
  RunOnceOptions,
  SharedOptions,
  WorkerPoolOptions,
  WorkerSharedOptions,
  WorkerUtilsOptions,
} from "./api/options.ts";
export { run, runMigrations, runOnce } from "./api/runner.ts";
export type { Runner } from "./api/runner.ts";
export { getTasks, isValidTask, runTaskList, runTaskListOnce } from "./api/task-list.ts";
export type { WatchedTaskList } from "./api/task-list.ts";
export { addJobAdhoc, addJobAdhoc as quickAddJob, makeWorkerUtils } from "./api/worker-utils.ts";
export type { WorkerUtils } from "./api/worker-utils.ts";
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
export { defineWorkflow } from "./workflows/define.ts";
export type { WorkflowOptions } from "./workflows/define.ts";
export { ChildFailedError } from "./workflows/errors.ts";
export type { Steps, WorkflowHelpers } from "./workflows/types.ts";
