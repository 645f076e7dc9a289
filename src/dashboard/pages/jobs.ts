import type { Api } from "../api.ts";
import { capitalised } from "../format.ts";
import type { Page } from "../page.ts";
import { empty, moment, muted, pager, STATE_TONES, stateBadge } from "../parts/basics.ts";
import { choices, filterForm } from "../parts/filters.ts";
import { jobButtons } from "../parts/job-buttons.ts";
import { JOB_COLUMNS } from "../parts/job-columns.ts";
import { table } from "../parts/table.ts";
import type { JobPage, ListedJob } from "../replies.ts";
import type { Query } from "../route.ts";
import { h } from "../view.ts";
import type { View } from "../view.ts";

const STATES = Object.keys(STATE_TONES).map((state) => [capitalised(state), state] as const);

export const jobsPage: Page = {
  title: () => "Jobs",
  controls: (route) => [
    filterForm(route, { task: "Task", queueName: "Queue", id: "Job id" }),
    h("div", { class: "own-row" }, choices(route, "state", [["All"], ...STATES])),
  ],
  async content(context) {
    const { state, task, queueName, cursor, id } = context.query;
    const { jobs, next } =
      id === undefined
        ? await context.api.get<JobPage>("jobs", { state, task, queueName, cursor })
        : await findById(context.api, id);
    const list =
      jobs.length === 0
        ? noJobs(context.query)
        : table(jobs, (job) => job.id, [
            JOB_COLUMNS.job,
            { title: "State", cell: (job) => stateBadge(job.state) },
            JOB_COLUMNS.attempts,
            { title: "When", cell: latestEvent },
            JOB_COLUMNS.error,
            context.perform && {
              title: "Actions",
              kind: "buttons",
              cell: (job) => jobButtons(context, job),
            },
          ]);
    return [h("div", { class: "card" }, list), pager(context, next)];
  },
};

async function findById(api: Api, typed: string): Promise<JobPage> {
  const id = /^\s*#?(\d{1,18})\s*$/.exec(typed)?.[1];
  const job = id === undefined ? undefined : await api.find<ListedJob>(`jobs/${id}`);
  return { jobs: job ? [job] : [], next: null };
}

function latestEvent({ state, finishedAt, startedAt, runAt, createdAt }: ListedJob): View {
  if (finishedAt !== null) return [muted("ended "), moment(finishedAt)];
  if (startedAt !== null) return [muted("started "), moment(startedAt)];
  const isWaiting = state === "queued" || state === "scheduled";
  return isWaiting ? [muted("due "), moment(runAt)] : [muted("added "), moment(createdAt)];
}

function noJobs({ state, task, queueName, cursor, id }: Query): View {
  const aboutHistory = "Jobs that succeed are kept only with --keep-completed.";
  if (id !== undefined) return empty("No job has this id", aboutHistory);
  if (cursor !== undefined) return empty("No more jobs", "This is the end of the list.");
  const headline = state === undefined ? "No jobs" : `No ${state} jobs`;
  if (task ?? queueName) return empty(`${headline} match`, "A name must be given in full.");
  const mayBeUnkept = state === undefined || state === "completed";
  return empty(headline, mayBeUnkept ? aboutHistory : "New ones will appear here.");
}
