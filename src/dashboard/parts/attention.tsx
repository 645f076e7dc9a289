import { mayBeDead } from "../../support/old-locks.ts";
import { now } from "../clock.ts";
import { age, plural } from "../format.ts";
import type { ErrorGroup, Overview } from "../replies.ts";
import type { View } from "../page.ts";
import { badge, card, empty, link } from "./basics.tsx";

const MAX_SHOWN = 12;

/** What may be stuck, each with a link to where it can be mended. */
export function attentionCard(overview: Overview, errors: readonly ErrorGroup[]): View {
  const items = concernsOf(overview, errors);
  const unshown = items.length - MAX_SHOWN;
  return card(
    "Needs attention",
    items.length === 0 ? (
      empty("Nothing does", "No job is failing, nothing is paused and no node is lost.")
    ) : (
      <ul class="concerns">{items.slice(0, MAX_SHOWN)}</ul>
    ),
    unshown > 0 && link(`${unshown} more: see all tasks`, "tasks"),
  );
}

function concernsOf(
  { tasks, nodes, pauses, longRuns, countLimit }: Overview,
  errors: readonly ErrorGroup[],
): View[] {
  const served = new Set(nodes.flatMap((node) => (node.alive ? node.tasks : [])));
  const jobs = (count: number): string => plural(count, "job", countLimit);
  const concern = (label: string, tone: "warn" | "bad", name: string, text: View): View => (
    <li key={`${label} ${name}`}>
      <span>{badge(label, tone)}</span>
      {text}
    </li>
  );

  const lost = nodes
    .filter(({ alive, lockedJobs }) => alive === false && lockedJobs > 0)
    .map(({ id, hostname, lockedJobs }) => {
      const text = `${hostname ?? id} has no heartbeat, and holds ${plural(lockedJobs, "job")}`;
      return concern("Lost node", "bad", id, link(text, "nodes"));
    });
  const stale = nodes
    .filter((node) => mayBeDead(node, now()))
    .map(({ id, lockedJobs, oldestLockAt }) => {
      const text = `${id} holds ${plural(lockedJobs, "job")}, and has had a lock for ${age(oldestLockAt)}`;
      return concern("Old lock", "warn", id, link(text, "nodes"));
    });
  const long = longRuns.map(({ id, task, startedAt, queueName, heldUp }) => {
    const others =
      heldUp > 0 ? `, and holds up ${plural(heldUp, "job", 1_000)} in ${queueName ?? ""}` : "";
    const text = `Job ${id} of ${task} has run for ${age(startedAt)}${others}`;
    return concern("Long job", "warn", id, link(text, `jobs/${id}`));
  });
  const unserved = tasks
    .filter(({ task, queued, paused }) => queued > 0 && !paused && !served.has(task))
    .map(({ task, queued }) => {
      const text = `${task} has ${jobs(queued)} due, and no live Howdah node runs it`;
      return concern("No node", "warn", task, link(text, "jobs", { state: "queued", task }));
    });
  const paused = pauses.map(({ kind, name, pausedAt }) => {
    const text = `The ${kind} ${name} has been paused for ${age(pausedAt)}`;
    return concern("Paused", "warn", `${kind} ${name}`, link(text, "tasks"));
  });
  const retrying = tasks
    .filter((each) => each.retrying > 0)
    .map(({ task, retrying: count }) => {
      const error = errors.find((group) => group.task === task && group.retrying > 0)?.example;
      const text = `${task} has ${jobs(count)} that will be tried again${error ? `: ${error}` : ""}`;
      return concern("Retrying", "warn", task, link(text, "jobs", { state: "retrying", task }));
    });
  const failed = tasks
    .filter((each) => each.failed > 0)
    .map(({ task, failed: count }) => {
      const text = `${task} has ${jobs(count)} with no attempts left`;
      return concern("Failed", "bad", task, link(text, "jobs", { state: "failed", task }));
    });
  const dead = tasks
    .filter((each) => each.dead > 0)
    .map(({ task, dead: count }) => {
      const text = `${task} has ${plural(count, "dead letter", countLimit)}`;
      return concern("Dead", "bad", task, link(text, "dead-letters", { task }));
    });
  return [...lost, ...stale, ...long, ...unserved, ...paused, ...retrying, ...failed, ...dead];
}
