// The API's replies, made from the server's own types so that the two cannot drift apart.

import type { Overview as ServerOverview, ScheduleSummary } from "../client/admin.ts";
import type { JobPage as ServerJobPage } from "../client/job-pages.ts";
import type { ActivitySample } from "../db/activity.ts";
import type { DeadLetterStats } from "../db/dead-letters.ts";
import type { ErrorGroup } from "../db/failures.ts";
import type { JobInfo } from "../db/job-info.ts";
import type { JobSummary } from "../db/job-list.ts";
import type { NodeSummary, QueueSummary, TaskSummary } from "../db/overview.ts";

export type { BulkResult } from "../client/bulk-changes.ts";
export type { ErrorGroup };

/** A value after its trip through JSON. */
type Sent<T> = T extends Date ? string : T extends object ? { [K in keyof T]: Sent<T[K]> } : T;

export type Overview = Sent<ServerOverview>;
export type Task = Sent<TaskSummary>;
export type Queue = Sent<QueueSummary>;
export type ClusterNode = Sent<NodeSummary>;
export type Schedule = Sent<ScheduleSummary>;
export type Job = Sent<JobInfo>;
export type ListedJob = Sent<JobSummary>;
export type JobPage = Sent<ServerJobPage>;
export type DeadLetterCount = Sent<DeadLetterStats>;

export interface Session {
  readOnly: boolean;
  version: string;
}

export interface Activity {
  stepSeconds: number;
  samples: Sent<ActivitySample>[];
}

export interface ErrorGroups {
  groups: ErrorGroup[];
}

export interface QueuePage {
  queues: Queue[];
  next: string | null;
}
