import { count } from "../format.ts";
import type { Context } from "../page.ts";
import type { ListedJob } from "../replies.ts";
import { detail, link } from "./basics.tsx";
import { jobButtons } from "./job-buttons.ts";
import type { Column } from "./table.tsx";

/** The columns that the lists of jobs and of dead letters share. */
export const JOB_COLUMNS = {
  job: {
    title: "Job",
    kind: "name",
    cell: ({ id, task, queueName }) => [
      link([<span class="job-id">{`#${id}`}</span>, " ", task], `jobs/${id}`),
      queueName !== null && detail(`in ${queueName}`),
    ],
  },
  attempts: {
    title: "Attempts",
    kind: "number",
    cell: ({ attempts, maxAttempts }) => `${count(attempts)} of ${count(maxAttempts)}`,
  },
  error: {
    title: "Last error",
    kind: "wide",
    cell: ({ lastError, hindrance }) => [
      lastError && <div class="excerpt">{lastError.trimStart().split("\n", 1)}</div>,
      hindrance && hindrance.reason !== "none" && detail(hindrance.message),
    ],
  },
} satisfies Record<string, Column<ListedJob>>;

/** A read-only token gets none. */
export function actionsColumn(context: Context): Column<ListedJob> | undefined {
  return (
    context.perform && {
      title: "Actions",
      kind: "buttons",
      cell: (job) => jobButtons(context, job),
    }
  );
}
