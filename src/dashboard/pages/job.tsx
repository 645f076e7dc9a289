import { stringifyExactly } from "../../support/exact-json.ts";
import { count, dateAndTime, relativeTime, runTime } from "../format.ts";
import type { Page, View } from "../page.ts";
import { card, detail, empty, link, moment, stateBadge } from "../parts/basics.tsx";
import { jobButtons } from "../parts/job-buttons.ts";
import { stepsTable } from "../parts/steps.tsx";
import type { Job } from "../replies.ts";

export const jobPage: Page = {
  title: ({ id = "" }) => `Job ${id}`,
  async content(context) {
    const job = await context.api.find<Job>(`jobs/${context.id ?? ""}`);
    if (job === undefined) {
      const hint =
        "It has succeeded, was deleted, or never existed. " +
        "Jobs that succeed are kept only with --keep-completed.";
      return (
        <div key="absent" class="card">
          {empty("This job is not in the queue", hint)}
        </div>
      );
    }
    return [
      <div class="job-head">
        <div>
          {link(job.task, "jobs", { task: job.task })} {stateBadge(job)}
        </div>
        {jobButtons(context, job)}
      </div>,
      <div class="job">
        <div class="content">
          {job.hindrance &&
            card("Why it has not started", <p class="why">{job.hindrance.message}</p>)}
          {job.lastError !== null &&
            card("Last error", errorBlock(job.lastError, job.failures?.[0]))}
          {job.failures?.[0] && card("Failed attempts", job.failures.map(failedAttempt))}
          {job.progress !== null && card("Progress", [progressBar(job), jsonBlock(job.progress)])}
          {job.result !== null && card("Result", jsonBlock(job.result))}
          {job.steps && card("Steps", stepsTable(job.steps))}
          {card("Payload", jsonBlock(job.payload))}
        </div>
        {card("Details", facts(job))}
      </div>,
    ];
  },
};

// Focusable, so that a long one can be scrolled by keyboard.
const textBlock = (text: string): View => <pre tabIndex={0}>{text}</pre>;

const jsonBlock = (value: unknown): View => textBlock(stringifyExactly(value, 2));

type Failure = NonNullable<Job["failures"]>[number];

/** The last failure may have been on a node that leaves no stack. */
function errorBlock(error: string, failure: Failure | undefined): View {
  return textBlock(
    failure?.stack && error.startsWith(failure.error) ? `${error}\n${failure.stack}` : error,
  );
}

function failedAttempt(failure: Failure): View {
  const { attempt, failedAt, durationMs, node, error } = failure;
  return (
    <details key={failedAt}>
      <summary>
        <strong>Attempt {attempt}:</strong> {error.trimStart().split("\n", 1)}
        {detail([
          moment(failedAt),
          durationMs !== null && `, after ${runTime(durationMs)}`,
          `, on ${node}`,
        ])}
      </summary>
      {errorBlock(error, failure)}
    </details>
  );
}

/** Progress is any JSON. One with a numeric `percent` gets a bar as well. */
function progressBar({ progress }: Job): View {
  const { percent } = progress as { percent?: unknown };
  return (
    typeof percent === "number" && <progress max={100} value={percent} aria-label="Progress" />
  );
}

function facts(job: Job): View {
  const time = (at: string | null): View => at && [relativeTime(at), detail(dateAndTime(at))];
  const { queueName } = job;
  const all: Record<string, View> = {
    Attempts: `${count(job.attempts)} of ${count(job.maxAttempts)}`,
    Priority: String(job.priority),
    Queue: queueName && link(queueName, "jobs", { queueName }),
    Key: job.key,
    Flags: Object.keys(job.flags ?? {}).join(", "),
    Node: job.lockedBy && link(job.lockedBy, "nodes"),
    Added: time(job.createdAt),
    Due: ["queued", "scheduled"].includes(job.state) && time(job.runAt),
    Started: time(job.startedAt),
    Ended: time(job.finishedAt),
    Took: job.durationMs !== null && runTime(job.durationMs),
  };
  return (
    <dl>
      {Object.entries(all).map(([name, value]) => value && [<dt>{name}</dt>, <dd>{value}</dd>])}
    </dl>
  );
}
