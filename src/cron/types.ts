/** A minute on the wall clock: in UTC, unless the item has a `tz`. */
export interface TimestampDigest {
  min: number;
  hour: number;
  date: number;
  /** January is 1. */
  month: number;
  /** Sunday is 0. */
  dow: number;
}

export type CronMatcher = (digest: TimestampDigest) => boolean;

/** The values that each field of a pattern allows. */
export interface ParsedCronMatch {
  /** Absent from a pattern of five fields. */
  seconds?: number[];
  minutes: number[];
  hours: number[];
  dates: number[];
  months: number[];
  dows: number[];
}

export interface CronItemOptions {
  /** How far back missed ticks are added, in milliseconds. */
  backfillPeriod?: number;
  maxAttempts?: number;
  queueName?: string;
  priority?: number;
  jobKey?: string;
  jobKeyMode?: "replace" | "preserve_run_at";
  /** The time zone in which `match` is read, such as `Europe/Paris`. */
  tz?: string;
}

export interface ParsedCronItemOptions extends CronItemOptions {
  backfillPeriod: number;
}

/** A schedule given in code, for `parseCronItem` and `parseCronItems`. */
export interface CronItem {
  task: string;
  /** An old name of `match`, now refused. */
  pattern?: never;
  /** A pattern such as `0 4 * * *`, or a function that is asked about each minute. */
  match: string | CronMatcher;
  options?: CronItemOptions;
  payload?: Record<string, unknown>;
  /** Names the schedule across the cluster. By default, the task's name. */
  identifier?: string;
}

export interface ParsedCronItem {
  match: CronMatcher;
  task: string;
  options: ParsedCronItemOptions;
  payload: Record<string, unknown> | null;
  identifier: string;
}

export interface KnownCrontab {
  identifier: string;
  known_since: Date;
  last_execution: Date | null;
}

export interface CronJob {
  task: string;
  payload: { _cron: { ts: string; backfilled?: boolean }; [key: string]: unknown };
  queueName?: string;
  runAt: string;
  jobKey?: string;
  jobKeyMode: CronItemOptions["jobKeyMode"];
  maxAttempts?: number;
  priority?: number;
}

export interface JobAndCronIdentifier {
  job: CronJob;
  identifier: string;
}

export interface JobAndCronIdentifierWithDetails extends JobAndCronIdentifier {
  known_since: Date;
  last_execution: Date | null;
}
