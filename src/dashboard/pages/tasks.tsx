import { countsApart } from "../../support/task-counts.ts";
import { age, capitalised, cappedCount } from "../format.ts";
import type { Context, Page, View } from "../page.ts";
import {
  badge,
  card,
  changeButton,
  detail,
  empty,
  link,
  muted,
  NOTHING,
  pager,
} from "../parts/basics.tsx";
import { table } from "../parts/table.tsx";
import type { Column } from "../parts/table.tsx";
import type { Overview, Queue, QueuePage, Task } from "../replies.ts";

const COUNTED_STATES = ["queued", "scheduled", "running", "retrying", "failed", "dead"] as const;
/** Where the API stops counting a named queue's jobs. */
const QUEUE_COUNT_LIMIT = 10_000;

/** `waiting` is null for a paused queue whose count may be on another page. */
type QueueRow = Omit<Queue, "id" | "waiting"> & { waiting: number | null };

export const tasksPage: Page = {
  title: () => "Tasks",
  async content(context) {
    const { api, query } = context;
    const [{ tasks }, { pauses }, { queues, next }] = await Promise.all([
      api.get<Pick<Overview, "tasks">>("tasks"),
      api.get<Pick<Overview, "pauses">>("pauses"),
      api.get<QueuePage>("queues", { cursor: query.cursor }),
    ]);
    // The API lists only queues with waiting jobs, but an empty one that is paused needs its button.
    const isWholeList = query.cursor === undefined && next === null;
    const otherPaused = pauses
      .filter(({ kind, name }) => kind === "queue" && !queues.some((each) => each.name === name))
      .map(({ name }) => ({ name, waiting: isWholeList ? 0 : null, paused: true }))
      .map((queue): QueueRow => ({ ...queue, lockedBy: null, lockedAt: null }));
    return [
      card("Jobs by task", taskTable(context, tasks.map(countsApart))),
      card("Named queues", queueTable(context, [...queues, ...otherPaused])),
      pager(context, next),
    ];
  },
};

function taskTable(context: Context, tasks: Task[]): View {
  if (tasks.length === 0) {
    return empty("No tasks yet", "A task appears once a node loads it or a job names it.");
  }
  return table(tasks, ({ task }) => task, [
    {
      title: "Task",
      kind: "name",
      cell: ({ task, paused }) => [link(task, "jobs", { task }), pausedMark(paused)],
    },
    ...COUNTED_STATES.map(countColumn),
    {
      title: "Oldest due",
      kind: "number",
      cell: ({ oldestDueAt }) => (oldestDueAt === null ? NOTHING : age(oldestDueAt)),
    },
    context.perform && {
      title: "Actions",
      kind: "buttons",
      cell: ({ task, paused }) => pauseButton(context, "task", task, paused),
    },
  ]);
}

function countColumn(state: (typeof COUNTED_STATES)[number]): Column<Task> {
  const isTrouble = state === "retrying" || state === "failed" || state === "dead";
  return {
    title: capitalised(state),
    kind: "number",
    cell({ task, countLimit, [state]: jobs }) {
      if (jobs === 0) return muted("0");
      const text = (
        <span class={isTrouble ? "bad" : undefined}>{cappedCount(jobs, countLimit)}</span>
      );
      return state === "dead"
        ? link(text, "dead-letters", { task })
        : link(text, "jobs", { state, task });
    },
  };
}

function queueTable(context: Context, queues: QueueRow[]): View {
  if (queues.length === 0) {
    return empty("No named queue has waiting jobs", "Jobs in a named queue run one at a time.");
  }
  return table(queues, ({ name }) => name, [
    {
      title: "Queue",
      kind: "name",
      cell: ({ name, paused }) => [link(name, "jobs", { queueName: name }), pausedMark(paused)],
    },
    {
      title: "Waiting",
      kind: "number",
      cell: ({ waiting }) => (waiting === null ? NOTHING : cappedCount(waiting, QUEUE_COUNT_LIMIT)),
    },
    {
      title: "Held by",
      kind: "wide",
      cell: ({ lockedBy, lockedAt }) =>
        lockedAt === null ? NOTHING : [link(lockedBy, "nodes"), detail(`for ${age(lockedAt)}`)],
    },
    context.perform && {
      title: "Actions",
      kind: "buttons",
      cell: ({ name, paused }) => pauseButton(context, "queue", name, paused),
    },
  ]);
}

const pausedMark = (isPaused: boolean): View => isPaused && [" ", badge("Paused", "warn")];

function pauseButton(
  context: Context,
  kind: "task" | "queue",
  name: string,
  isPaused: boolean,
): View {
  const label = isPaused ? "Resume" : "Pause";
  const change = async (): Promise<string> => {
    await context.api.post(label.toLowerCase(), { [kind]: name });
    return `The ${kind} ${name} is ${isPaused ? "resumed" : "paused. Running jobs will finish"}.`;
  };
  // One key for both labels, so that the button keeps the focus.
  const props = { key: "pause", "aria-label": `${label} ${kind} ${name}` };
  return changeButton(context, label, change, props);
}
