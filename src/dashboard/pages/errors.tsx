import { count } from "../format.ts";
import type { Page } from "../page.ts";
import { detail, empty, link, muted } from "../parts/basics.tsx";
import { filterForm } from "../parts/filters.tsx";
import { table } from "../parts/table.tsx";
import type { Column } from "../parts/table.tsx";
import type { ErrorGroup, ErrorGroups } from "../replies.ts";

export const errorsPage: Page = {
  title: () => "Errors",
  controls: (route) => filterForm(route, { task: "Task" }),
  async content({ api, query }) {
    const { groups } = await api.get<ErrorGroups>("errors", { task: query.task });
    if (groups.length === 0)
      return <div class="card">{empty("No errors", "No job is retrying, failed or dead.")}</div>;
    return [
      <div class="card">
        {table(groups, ({ task, errorGroup }) => `${errorGroup} ${task}`, [
          { title: "Task", kind: "name", cell: ({ task }) => task },
          countColumn("Retrying", "retrying"),
          countColumn("Failed", "failed"),
          countColumn("Dead", "dead"),
          {
            title: "Error",
            kind: "wide",
            cell: ({ task, errorGroup, example, exampleId }) => [
              <div class="excerpt">{link(example, "jobs", { task, errorGroup })}</div>,
              detail(link(`See its stack, in job ${exampleId}`, `jobs/${exampleId}`)),
            ],
          },
        ])}
      </div>,
      muted(
        "Errors that differ only in numbers and ids count as one. The newest 10,000 jobs of each kind are read.",
      ),
    ];
  },
};

function countColumn(title: string, state: "retrying" | "failed" | "dead"): Column<ErrorGroup> {
  return {
    title,
    kind: "number",
    cell: ({ task, errorGroup, [state]: jobs }) =>
      jobs === 0 ? muted("0") : link(count(jobs), "jobs", { state, task, errorGroup }),
  };
}
