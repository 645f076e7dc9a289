import { count } from "../format.ts";
import type { ListedJob } from "../replies.ts";
import { h } from "../view.ts";
import { detail, link } from "./basics.ts";
import type { Column } from "./table.ts";

/** The columns that the lists of jobs and of dead letters share. */
export const JOB_COLUMNS = {
  job: {
    title: "Job",
    kind: "name",
    cell: ({ id, task, queueName }) => [
      link([h("span", { class: "job-id" }, `#${id}`), " ", task], `jobs/${id}`),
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
    cell: ({ lastError }) =>
      lastError && h("div", { class: "excerpt" }, lastError.trimStart().split("\n", 1)),
  },
} satisfies Record<string, Column<ListedJob>>;
