// How the operator's commands look to people.

import type { Overview } from "../client/admin.ts";
import { noNodeHas } from "../client/hindrances.ts";
import type { JobPage } from "../client/job-pages.ts";
import type { ErrorGroup } from "../db/failures.ts";
import type { JobSummary } from "../db/job-list.ts";
import type { NodeSummary } from "../db/overview.ts";
import { nearestName } from "../support/nearest-name.ts";
import { mayBeDead } from "../support/old-locks.ts";
import { shellWord } from "../support/shell-word.ts";
import { countsApart } from "../support/task-counts.ts";
import { counted, relative, table } from "./output.ts";

const SHOWN_ERRORS = 5;

export function statusView(overview: Overview, errors: readonly ErrorGroup[]): string {
  const { depth, tasks, nodes, countLimit } = overview;
  const count = (value: number): string =>
    value.toLocaleString("en") + (value >= countLimit ? "+" : "");
  const rows = tasks
    .map(countsApart)
    .map((task) => [
      task.task,
      ...[task.queued, task.scheduled, task.running, task.retrying, task.failed, task.dead].map(
        count,
      ),
      task.oldestDueAt,
      task.paused,
    ]);
  const head = [
    "Task",
    "Queued",
    "Scheduled",
    "Running",
    "Retrying",
    "Failed",
    "Dead",
    "Oldest due",
    "Paused",
  ];
  return [
    `Depth: ${depth.toLocaleString("en")} (jobs that are running, or could be if a slot were free)`,
    table(head, rows, "There are no tasks yet."),
    nodesView(nodes),
    ...concernsOf(overview),
    ...errors.slice(0, SHOWN_ERRORS).map(errorLine),
    ...(errors.length > 0
      ? ['For all errors, and how to retry their jobs, run "howdah errors".']
      : []),
  ].join("\n");
}

function concernsOf({ tasks, nodes, pauses, longRuns }: Overview): string[] {
  const served = nodes.flatMap((node) => (node.alive ? node.tasks : []));
  const unserved = (task: string): string => {
    const meant = nearestName(task, served);
    const mend =
      meant && `howdah reschedule --task ${shellWord(task)} --to-task ${shellWord(meant)}`;
    return `${noNodeHas(task, served)} Its jobs are due.${mend ? ` To move them: ${mend}` : ""}`;
  };
  return [
    ...pauses.map(({ kind, name, pausedAt }) => {
      const mend = `howdah resume --${kind} ${shellWord(name)}`;
      return `The ${kind} "${name}" was paused ${relative(pausedAt)}. To undo that: ${mend}`;
    }),
    ...tasks
      .filter(({ task, queued }) => queued > 0 && !served.includes(task))
      .map(({ task }) => unserved(task)),
    ...nodes
      .filter((node) => mayBeDead(node, Date.now()))
      .map(({ id, lockedJobs, oldestLockAt }) => {
        const holds = `holds ${counted(lockedJobs, "job")}, and took a lock ${relative(oldestLockAt)}`;
        return `The node "${id}" ${holds}. If it is dead: howdah unlock ${shellWord(id)}`;
      }),
    ...longRuns.map(({ id, task, startedAt, queueName, heldUp }) => {
      const others = heldUp > 0 ? `, and holds up the queue "${queueName ?? ""}"` : "";
      return `Job ${id} of "${task}" started ${relative(startedAt)}${others}. If it hangs: howdah cancel ${id}`;
    }),
  ];
}

function errorLine({ task, retrying, failed, dead, example }: ErrorGroup): string {
  const kinds = Object.entries({ retrying, failed, dead }).filter(([, jobs]) => jobs > 0);
  return `"${task}" has ${kinds.map(([kind, jobs]) => counted(jobs, `${kind} job`)).join(" and ")}: ${example}`;
}

export function nodesView(nodes: readonly NodeSummary[]): string {
  const rows = nodes.map((node) => [
    node.id,
    node.kind === "stock" ? "graphile-worker" : node.alive ? "alive" : "silent",
    node.hostname,
    node.slots === null ? "" : String(node.slots),
    node.lockedJobs,
    node.oldestLockAt,
    node.heartbeatAt,
  ]);
  const head = ["Node", "State", "Host", "Slots", "Jobs", "Oldest lock", "Heartbeat"];
  return table(head, rows, "No Howdah node is running, and no other holds a lock.");
}

export function jobsView({ jobs, next, isPartial }: JobPage): string {
  const rows = jobs.map((job) => [
    job.id,
    job.task,
    job.retrying ? "retrying" : job.state,
    job.queueName,
    `${job.attempts}/${job.maxAttempts}`,
    timeOf(job),
    job.lastError ?? job.hindrance?.message,
  ]);
  const head = ["Id", "Task", "State", "Queue", "Attempts", "When", "Last error, or why it waits"];
  const page = table(head, rows, isPartial ? "No jobs match so far." : "No jobs match.");
  if (next === null) return page;
  return `${page}\n${isPartial ? "The search ran out of time. To go on" : "For more"}, add: --cursor ${next}`;
}

/** Only a job that will run has a time at which it will. */
function timeOf({ state, finishedAt, startedAt, runAt }: JobSummary): Date | null {
  return finishedAt ?? startedAt ?? (state === "queued" || state === "scheduled" ? runAt : null);
}

export function errorsView(groups: readonly ErrorGroup[]): string {
  const rows = groups.map((group) => [
    group.errorGroup,
    group.task,
    group.retrying,
    group.failed,
    group.dead,
    group.exampleId,
    group.example,
  ]);
  const head = ["Group", "Task", "Retrying", "Failed", "Dead", "Newest job", "Its error"];
  if (groups.length === 0) return "No job is retrying, failed or dead.";
  return `${table(head, rows, "")}\nSee a stack with "howdah job ID". Once it is mended: howdah retry --error-group GROUP`;
}
