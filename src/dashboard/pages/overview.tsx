import { countsApart } from "../../support/task-counts.ts";
import { now } from "../clock.ts";
import { age, count, plural, sum } from "../format.ts";
import type { Page, View } from "../page.ts";
import { attentionCard } from "../parts/attention.tsx";
import { card, muted } from "../parts/basics.tsx";
import { Chart } from "../parts/chart.tsx";
import type { Series } from "../parts/chart.tsx";
import { choices } from "../parts/filters.tsx";
import type { Activity, ErrorGroups, Overview } from "../replies.ts";
import { hrefOf } from "../route.ts";
import { timelineOf } from "../timeline.ts";
import type { Timeline } from "../timeline.ts";

/** Where howdah_queue_depth() stops counting. */
const DEPTH_LIMIT = 100_000;
/** A little short, as the API keeps only part of the hour's first interval. */
const HOUR_SECONDS = 3_570;

export const overviewPage: Page = {
  title: () => "Overview",
  controls: (route) => choices(route, "range", [["15 minutes"], ["1 hour", "hour"]]),
  async content({ api, query }) {
    const [overview, activity] = await Promise.all([
      api.get<Overview>("overview"),
      api.get<Activity>("activity"),
    ]);
    const isRetrying = overview.tasks.some(({ retrying }) => retrying > 0);
    const { groups } = isRetrying ? await api.get<ErrorGroups>("errors") : { groups: [] };
    const timeline =
      query.range === "hour"
        ? timelineOf(activity, now(), HOUR_SECONDS, 3)
        : timelineOf(activity, now(), 900);
    return [keyFigures(overview, activity), charts(timeline), attentionCard(overview, groups)];
  },
};

function keyFigures({ depth, tasks, nodes, countLimit }: Overview, activity: Activity): View {
  const total = (state: "queued" | "running" | "retrying" | "failed" | "dead"): string => {
    const counts = tasks.map((task) => countsApart(task)[state]);
    return count(sum(counts), Math.max(...counts) >= countLimit);
  };
  const lastMinute = timelineOf(activity, now(), 60);
  const jobsAt = (rates: number[]): number => Math.round(sum(rates) * activity.stepSeconds);
  const [oldest] = tasks.flatMap((task) => task.oldestDueAt ?? []).sort();
  const alive = nodes.filter((node) => node.alive);
  const jobsHref = (state: string): string => hrefOf("jobs", { state });

  return (
    <div class="figures">
      {figure("Depth", count(depth, depth >= DEPTH_LIMIT), "could use a slot", hrefOf("tasks"))}
      {figure(
        "Queued",
        total("queued"),
        oldest === undefined ? "nothing is due" : `oldest ${age(oldest)}`,
        jobsHref("queued"),
      )}
      {figure("Running", total("running"), plural(alive.length, "live node"), jobsHref("running"))}
      {figure(
        "Completed",
        count(jobsAt(lastMinute.completed)),
        "in the last minute",
        jobsHref("completed"),
      )}
      {figure("Retrying", total("retrying"), "will be tried again", jobsHref("retrying"))}
      {figure("Failed", total("failed"), "no attempts left", jobsHref("failed"))}
      {figure("Dead letters", total("dead"), "set aside", hrefOf("dead-letters"))}
    </div>
  );
}

function figure(label: string, value: string, note: string, href: string): View {
  return (
    <a href={href}>
      <span>{label}</span>
      <strong>{value}</strong>
      {muted(note)}
    </a>
  );
}

function charts({ times, depth, completed, failed }: Timeline): View {
  const throughput: Series[] = [
    { name: "Completed", tone: "good", values: completed },
    { name: "Failed attempts", tone: "bad", values: failed },
  ];
  const waiting: Series[] = [{ name: "Due and running", tone: "busy", values: depth }];
  return (
    <div class="pair">
      {card("Depth", <Chart unit="Depth" times={times} series={waiting} />)}
      {card("Jobs a second", <Chart unit="Jobs a second" times={times} series={throughput} />)}
    </div>
  );
}
