import { count, dateAndTime, relativeTime, runTime } from "../format.ts";
import type { Page } from "../page.ts";
import { card, detail, empty, link, stateBadge } from "../parts/basics.ts";
import { jobButtons } from "../parts/job-buttons.ts";
import { stepsTable } from "../parts/steps.ts";
import type { Job } from "../replies.ts";
import { h } from "../view.ts";
import type { View } from "../view.ts";

export const jobPage: Page = {
  title: ({ id = "" }) => `Job ${id}`,
  async content(context) {
    const job = await context.api.find<Job>(`jobs/${context.id ?? ""}`);
    if (job === undefined) {
      const hint =
        "It has succeeded, was deleted, or never existed. " +
        "Jobs that succeed are kept only with --keep-completed.";
      return h(
        "div",
        { key: "absent", class: "card" },
        empty("This job is not in the queue", hint),
      );
    }
    return [
      h(
        "div",
        { class: "job-head" },
        h("div", {}, link(job.task, "jobs", { task: job.task }), " ", stateBadge(job.state)),
        jobButtons(context, job),
      ),
      h(
        "div",
        { class: "job" },
        h(
          "div",
          { class: "content" },
          job.lastError !== null && card("Last error", textBlock(job.lastError)),
          job.progress !== null && card("Progress", [progressBar(job), jsonBlock(job.progress)]),
          job.result !== null && card("Result", jsonBlock(job.result)),
          job.steps && card("Steps", stepsTable(job.steps)),
          card("Payload", jsonBlock(job.payload)),
        ),
        card("Details", facts(job)),
      ),
    ];
  },
};

// Focusable, so that a long one can be scrolled by keyboard.
const textBlock = (text: string): View => h("pre", { tabindex: 0 }, text);

const jsonBlock = (value: unknown): View => textBlock(JSON.stringify(value, null, 2));

/** Progress is any JSON. One with a numeric `percent` gets a bar as well. */
function progressBar({ progress }: Job): View {
  const { percent } = progress as { percent?: unknown };
  return (
    typeof percent === "number" &&
    h("progress", { max: 100, value: percent, "aria-label": "Progress" })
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
    Due: job.finishedAt === null && !["failed", "waiting"].includes(job.state) && time(job.runAt),
    Started: time(job.startedAt),
    Ended: time(job.finishedAt),
    Took: job.durationMs !== null && runTime(job.durationMs),
  };
  return h(
    "dl",
    {},
    Object.entries(all).map(([name, value]) => value && [h("dt", {}, name), h("dd", {}, value)]),
  );
}
