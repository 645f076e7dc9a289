// How `howdah job` looks to people.

import type { Failure } from "../db/failures.ts";
import type { JobInfo } from "../db/job-info.ts";
import type { StepInfo } from "../db/workflows.ts";
import { stringifyExactly } from "../support/exact-json.ts";
import { relative, table } from "./output.ts";

const SHOWN_CHILDREN = 10;

export function jobView(job: JobInfo): string {
  const { payload, progress, result, lastError, failures = [], steps } = job;
  const willRun = job.state === "queued" || job.state === "scheduled";
  const fields = {
    id: job.id,
    task: job.task,
    state: job.retrying ? "retrying" : job.state,
    why: job.hindrance?.message,
    waitingFor: job.waitingFor?.join("; ") || null,
    attempts: `${job.attempts} of ${job.maxAttempts}`,
    priority: job.priority,
    queueName: job.queueName,
    key: job.key,
    flags: job.flags && Object.keys(job.flags).join(", "),
    lockedBy: job.lockedBy,
    createdAt: job.createdAt,
    runAt: willRun ? job.runAt : null,
    startedAt: job.startedAt,
    finishedAt: job.finishedAt,
    durationMs: job.durationMs && Math.round(job.durationMs),
  };
  const lines = Object.entries(fields).flatMap(([name, value]) => {
    if (value === null || value === undefined) return [];
    return `${name.padEnd(12)} ${value instanceof Date ? `${value.toISOString()} (${relative(value)})` : value}`;
  });
  const blocks = Object.entries({ payload, progress, result }).flatMap(([name, value]) =>
    value === null ? [] : `${name}\n${stringifyExactly(value, 2)}`,
  );
  if (steps) blocks.push(stepsView(steps));
  if (lastError !== null) {
    // The last failure may have been on a node that leaves no stack.
    const stack = failures[0] && lastError.startsWith(failures[0].error) ? failures[0].stack : null;
    blocks.push(`lastError\n${lastError}${stack ? `\n${stack}` : ""}`);
  }
  if (failures.length > 0) blocks.push(failuresView(failures));
  return [lines.join("\n"), ...blocks].join("\n\n");
}

function failuresView(failures: readonly Failure[]): string {
  const rows = failures.map(({ attempt, failedAt, durationMs, node, error }) => [
    attempt,
    failedAt,
    durationMs === null ? null : `${Math.round(durationMs)} ms`,
    node,
    error,
  ]);
  return table(["Attempt", "Failed", "Took", "Node", "Error"], rows, "");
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
