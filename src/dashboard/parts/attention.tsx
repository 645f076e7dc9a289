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
  { tasks, nodes, pauses, countLimit }: Overview,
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
  return [...lost, ...unserved, ...paused, ...retrying, ...failed, ...dead];
}
