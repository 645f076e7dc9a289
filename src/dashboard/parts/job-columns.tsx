import { count } from "../format.ts";
import type { ListedJob } from "../replies.ts";
import { detail, link } from "./basics.tsx";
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
