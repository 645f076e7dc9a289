import { dateAndTime } from "../format.ts";
import type { Page, View } from "../page.ts";
import { detail, empty, link, moment, muted, NOTHING } from "../parts/basics.tsx";
import { table } from "../parts/table.tsx";
import type { Schedule } from "../replies.ts";

export const schedulesPage: Page = {
  title: () => "Schedules",
  async content({ api }) {
    const { schedules } = await api.get<{ schedules: Schedule[] }>("schedules");
    return (
      <div class="card">
        {schedules.length === 0
          ? empty("No schedules", "This node’s crontab and the stored schedules appear here.")
          : scheduleTable(schedules)}
      </div>
    );
  },
};

function scheduleTable(schedules: Schedule[]): View {
  return table(schedules, ({ source, identifier }) => `${source} ${identifier}`, [
    {
      title: "Schedule",
      kind: "name",
      cell: (schedule) => [schedule.identifier, detail(originOf(schedule))],
    },
    { title: "Task", cell: ({ task }) => (task === null ? NOTHING : link(task, "jobs", { task })) },
    { title: "Last tick", cell: ({ lastTick }) => moment(lastTick) },
    { title: "Pattern", kind: "wide", cell: patternOf },
    { title: "Next tick", kind: "wide", cell: nextTickOf },
  ]);
}

function originOf({ source, task }: Schedule): string {
  if (source === "stored") return "stored";
  return task === null ? "another or an earlier crontab" : "this node’s crontab";
}

function patternOf({ match, options }: Schedule): View {
  const { tz } = options as { tz?: string };
  return [match === null ? NOTHING : <code>{match}</code>, tz && detail(tz)];
}

function nextTickOf({ nextTick, task }: Schedule): View {
  if (nextTick !== null) return [moment(nextTick), detail(dateAndTime(nextTick))];
  return muted(task === null ? "not known to this node" : "none within five years");
}
