// How the operator's commands look to people.

import type { Overview } from "../client/admin.ts";
import type { JobInfo } from "../db/job-info.ts";
import type { JobSummary } from "../db/job-list.ts";
import type { NodeSummary } from "../db/overview.ts";
import type { StepInfo } from "../db/workflows.ts";
import { relative, table } from "./output.ts";

const SHOWN_CHILDREN = 10;

export function statusView({ depth, tasks, nodes, pauses, countLimit }: Overview): string {
  const count = (value: number): string =>
    value.toLocaleString("en") + (value >= countLimit ? "+" : "");
  const rows = tasks.map((task) => [
    task.task,
    ...[task.queued, task.scheduled, task.running, task.failed, task.dead].map(count),
    task.oldestDueAt,
    task.paused,
  ]);
  const head = ["Task", "Queued", "Scheduled", "Running", "Failed", "Dead", "Oldest due", "Paused"];
  const served = new Set(nodes.flatMap((node) => (node.alive ? node.tasks : [])));
  const unserved = tasks.filter(({ task, queued }) => queued > 0 && !served.has(task));
  return [
    `Depth: ${depth.toLocaleString("en")}`,
    table(head, rows, "There are no tasks yet."),
    nodesView(nodes),
    ...pauses.map(
      ({ kind, name, pausedAt }) => `The ${kind} "${name}" was paused ${relative(pausedAt)}.`,
    ),
    ...unserved.map(
      ({ task }) => `No live Howdah node has the task "${task}", whose jobs are due.`,
    ),
  ].join("\n");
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

export function jobsView({ jobs, next }: { jobs: JobSummary[]; next: string | null }): string {
  const rows = jobs.map((job) => [
    job.id,
    job.task,
    job.state,
    job.queueName,
    `${job.attempts}/${job.maxAttempts}`,
    job.finishedAt ?? job.startedAt ?? job.runAt,
    job.lastError,
  ]);
  const page = table(
    ["Id", "Task", "State", "Queue", "Attempts", "When", "Last error"],
    rows,
    "No jobs match.",
  );
  return next === null ? page : `${page}\nFor more, add: --cursor ${next}`;
}

function stepsView(steps: readonly StepInfo[]): string {
  const rows = steps.map((step) => [
    step.name,
    step.kind,
    step.state,
    step.startedAt,
    step.finishedAt,
    step.waitingFor ?? (step.value === null ? null : JSON.stringify(step.value)),
  ]);
  const children = steps.flatMap(({ name, children: shown, childCount }) => [
    ...shown
      .slice(0, SHOWN_CHILDREN)
      .map(({ id, state, result, error }) => [name, id, state, error ?? JSON.stringify(result)]),
    ...(childCount > SHOWN_CHILDREN
      ? [[name, `and ${childCount - SHOWN_CHILDREN} more`, null, null]]
      : []),
  ]);
  return [
    table(
      ["Step", "Kind", "State", "Began", "Ended", "Value, or what it waits for"],
      rows,
      "No step is stored.",
    ),
    ...(children.length > 0
      ? [table(["Step", "Child", "State", "Result or error"], children, "")]
      : []),
  ].join("\n");
}

export function jobView(job: JobInfo): string {
  const { payload, progress, result, lastError, steps, waitingFor, ...rest } = job;
  const fields = { ...rest, waitingFor: waitingFor?.join("; ") || null };
  const lines = Object.entries(fields).flatMap(([name, value]) => {
    if (value === null) return [];
    const time = value instanceof Date ? `${value.toISOString()} (${relative(value)})` : undefined;
    return `${name.padEnd(12)} ${time ?? (typeof value === "string" ? value : JSON.stringify(value))}`;
  });
  const blocks = Object.entries({ payload, progress, result }).flatMap(([name, value]) =>
    value === null ? [] : `\n${name}\n${JSON.stringify(value, null, 2)}`,
  );
  if (steps) blocks.push(`\n${stepsView(steps)}`);
  return [...lines, ...blocks, ...(lastError === null ? [] : [`\nlastError\n${lastError}`])].join(
    "\n",
  );
}
