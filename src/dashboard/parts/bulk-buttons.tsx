import { plural } from "../format.ts";
import type { Context, View } from "../page.ts";
import type { BulkResult } from "../replies.ts";
import type { Query } from "../route.ts";
import { actions, changeButton } from "./basics.tsx";
import { confirmed } from "./confirm.tsx";

const CHANGES = {
  Retry: {
    done: "Retried",
    states: ["queued", "scheduled", "retrying", "failed", "dead"],
    consequence: "They run now, and those without attempts get them all back.",
  },
  Reschedule: {
    done: "Rescheduled",
    states: ["queued", "scheduled", "retrying"],
    consequence: "Give them another time, in your time zone, or another task, or both.",
  },
  Cancel: {
    done: "Cancelled",
    states: ["queued", "scheduled", "retrying", "waiting", "running", "failed"],
    consequence: "They leave the queue. Running ones are told to stop.",
  },
};

type Verb = keyof typeof CHANGES;

const PLACE_FIELDS = [
  <label>
    Run at
    <input name="runAt" type="datetime-local" />
  </label>,
  <label>
    Move to the task
    <input
      name="toTask"
      maxLength={128}
      autocapitalize="off"
      autocomplete="off"
      spellcheck={false}
    />
  </label>,
];

/** Buttons that change every job that matches the filter, after saying how many those are. */
export function bulkButtons(context: Context, filter: Query): View {
  const button = (verb: Verb): View =>
    (filter.state === undefined || CHANGES[verb].states.includes(filter.state)) &&
    changeButton(context, `${verb} all`, () => change(context, verb, filter), {
      class: verb === "Cancel" ? "danger" : undefined,
    });
  return actions(button("Retry"), button("Reschedule"), button("Cancel"));
}

async function change(
  { api }: Context,
  verb: Verb,
  { retrying, ...filter }: Query,
): Promise<string | undefined> {
  /** The server stops after a few seconds, and says where to go on. */
  async function send(
    more: object,
    from: string | null,
  ): Promise<Pick<BulkResult, "count" | "start">> {
    const body = { ...filter, retrying: retrying && retrying === "true", all: true, ...more };
    const total: Pick<BulkResult, "count" | "start"> = { count: 0, start: null };
    let cursor = from;
    do {
      const part = await api.post<BulkResult>(`jobs/${verb.toLowerCase()}`, {
        ...body,
        cursor: cursor ?? undefined,
      });
      total.count += part.count;
      total.start ??= part.start;
      cursor = part.next;
    } while (cursor !== null);
    return total;
  }

  const { done, consequence } = CHANGES[verb];
  const isTimed = verb === "Reschedule";
  const { count, start } = await send(
    { dryRun: true, runAt: isTimed ? new Date() : undefined },
    null,
  );
  if (count === 0) return `There is no job to ${verb.toLowerCase()} among these.`;
  const answers = await confirmed({
    title: `${verb} ${plural(count, "job")}?`,
    consequence,
    verb: `${verb} them`,
    isHarmless: verb !== "Cancel",
    fields: isTimed && PLACE_FIELDS,
  });
  if (answers === undefined) return undefined;
  // From `start`, since jobs that arrive while the question is open are not among those that were agreed to.
  const { runAt, toTask } = answers;
  const changed = await send(
    { runAt: runAt ? new Date(runAt) : undefined, toTask: toTask || undefined },
    start,
  );
  return `${done} ${plural(changed.count, "job")}.`;
}
