import { count, plural, sum } from "../format.ts";
import type { Context, Page, View } from "../page.ts";
import { actions, changeButton, empty, link, moment, muted, pager } from "../parts/basics.tsx";
import { confirmed } from "../parts/confirm.tsx";
import { filterForm } from "../parts/filters.tsx";
import { actionsColumn, JOB_COLUMNS } from "../parts/job-columns.tsx";
import { table } from "../parts/table.tsx";
import type { DeadLetterCount, JobPage } from "../replies.ts";
import type { Query } from "../route.ts";

const MAX_TASKS_NAMED = 6;
const CONSEQUENCES = {
  Requeue: "They go back in the queue with all their attempts.",
  Delete: "Their payloads and errors are gone for good.",
};

export const deadLettersPage: Page = {
  title: () => "Dead letters",
  controls: (route) => filterForm(route, { task: "Task", queueName: "Queue", error: "Error text" }),
  async content(context) {
    const { api, query } = context;
    const filter = { task: query.task, queueName: query.queueName, error: query.error };
    const [{ jobs, next }, { stats }] = await Promise.all([
      api.get<JobPage>("dead-letters", { ...filter, cursor: query.cursor }),
      api.get<{ stats: DeadLetterCount[] }>("dead-letters/stats", filter),
    ]);
    if (stats.length === 0)
      return (
        <div key="none" class="card">
          {noLetters(filter)}
        </div>
      );

    const list = table(jobs, (job) => job.id, [
      JOB_COLUMNS.job,
      JOB_COLUMNS.attempts,
      { title: "Failed", cell: (job) => moment(job.finishedAt) },
      JOB_COLUMNS.error,
      actionsColumn(context),
    ]);
    return [
      <div class="card">
        {summary(context, filter, stats)}
        {jobs.length > 0 ? list : empty("No more dead letters", "This is the end of the list.")}
      </div>,
      pager(context, next),
    ];
  },
};

function noLetters(filter: Query): View {
  return Object.values(filter).some(Boolean)
    ? empty("No dead letters match", "A task’s or a queue’s name must be given in full.")
    : empty("No dead letters", [
        "With --dead-letter, a job that runs out of attempts comes here. Without, it stays among the ",
        link("failed jobs", "jobs", { state: "failed" }),
        ".",
      ]);
}

function summary(context: Context, filter: Query, stats: DeadLetterCount[]): View {
  const letters = plural(sum(stats.map((each) => each.count)), "dead letter");
  // Letters that arrive while the question is open are not among those that were agreed to.
  const newest = Math.max(...stats.map((each) => Date.parse(each.newest)));
  const selection = { ...filter, failedBefore: new Date(newest + 1) };

  const bulkButton = (verb: keyof typeof CONSEQUENCES): View => {
    const isHarmless = verb === "Requeue";
    const question = { title: `${verb} ${letters}?`, consequence: CONSEQUENCES[verb], verb };
    const change = async (): Promise<string | undefined> => {
      if (!(await confirmed({ ...question, isHarmless }))) return;
      const path = `dead-letters/${verb.toLowerCase()}`;
      const done = await context.api.post<{ count: number }>(path, selection);
      return `${verb}d ${plural(done.count, "dead letter")}.`;
    };
    return changeButton(context, `${verb} all`, change, {
      class: isHarmless ? undefined : "danger",
    });
  };
  const byTask = stats.slice(0, MAX_TASKS_NAMED).map(({ task, count: jobs }) => (
    <li key={task}>
      {link(task, "dead-letters", { ...filter, task })} {muted(count(jobs))}
    </li>
  ));
  return (
    <header>
      <div>
        <h2>{letters}</h2>
        {stats.length > 1 && <ul class="inline">{byTask}</ul>}
      </div>
      {actions(bulkButton("Requeue"), bulkButton("Delete"))}
    </header>
  );
}
