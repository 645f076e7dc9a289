import type { Api } from "../api.ts";
import { capitalised } from "../format.ts";
import type { Page, View } from "../page.ts";
import { empty, moment, muted, pager, STATE_TONES, stateBadge } from "../parts/basics.tsx";
import { bulkButtons } from "../parts/bulk-buttons.tsx";
import { choices, filterForm } from "../parts/filters.tsx";
import { actionsColumn, JOB_COLUMNS } from "../parts/job-columns.tsx";
import { table } from "../parts/table.tsx";
import type { JobPage, ListedJob } from "../replies.ts";
import type { Query } from "../route.ts";

const STATES = Object.keys(STATE_TONES).map((state) => [capitalised(state), state] as const);

export const jobsPage: Page = {
  title: () => "Jobs",
  controls: (route) => [
    filterForm(route, {
      task: "Task",
      queueName: "Queue",
      id: "Job id",
      key: "Key",
      error: "Error text",
      payload: "Payload: user.id=7",
    }),
    <div class="own-row">{choices(route, "state", [["All"], ...STATES])}</div>,
  ],
  async content(context) {
    const { state, task, queueName, key, error, errorGroup, payload, cursor, id } = context.query;
    // Retrying jobs are listed apart.
    const retrying = state === "queued" || state === "scheduled" ? "false" : undefined;
    const filter = { state, retrying, task, queueName, key, error, errorGroup, payload };
    const { jobs, next, isPartial } =
      id === undefined
        ? await context.api.get<JobPage>("jobs", { ...filter, cursor })
        : await findById(context.api, id);
    const isFiltered = id === undefined && Object.values(filter).some(Boolean);
    const list =
      jobs.length === 0
        ? noJobs(context.query, isPartial)
        : table(jobs, (job) => job.id, [
            JOB_COLUMNS.job,
            { title: "State", cell: (job) => stateBadge(job) },
            JOB_COLUMNS.attempts,
            { title: "When", cell: latestEvent },
            JOB_COLUMNS.error,
            actionsColumn(context),
          ]);
    return [
      <div class="card">
        {isFiltered && jobs.length > 0 && state !== "completed" && state !== "cancelled" && (
          <header>
            <h2>{errorGroup ? "Jobs with this error" : "Jobs that match"}</h2>
            {bulkButtons(context, filter)}
          </header>
        )}
        {list}
      </div>,
      pager(context, next),
    ];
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

function noJobs({ state, cursor, id, ...filter }: Query, isPartial: boolean | undefined): View {
  if (isPartial)
    return empty(
      "No jobs match so far",
      "The search ran out of time. The next page goes on with older jobs.",
    );
  const aboutHistory = "Jobs that succeed are kept only with --keep-completed.";
  if (id !== undefined) return empty("No job has this id", aboutHistory);
  if (cursor !== undefined) return empty("No more jobs", "This is the end of the list.");
  const headline = state === undefined ? "No jobs" : `No ${state} jobs`;
  if (Object.keys(filter).length > 0)
    return empty(`${headline} match`, "A name, a key or a payload’s value must be given in full.");
  const mayBeUnkept = state === undefined || state === "completed";
  return empty(headline, mayBeUnkept ? aboutHistory : "New ones will appear here.");
}
