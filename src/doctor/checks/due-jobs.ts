import { JOBS_TABLE } from "../../db/doctor/catalog.ts";
import { COUNT_LIMIT, readDueTasks, readStockSigns } from "../../db/doctor/work.ts";
import type { DueTask } from "../../db/doctor/work.ts";
import { nearestName } from "../../support/nearest-name.ts";
import { problem, skipped, warning } from "../report.ts";
import type { Finding, Verdict } from "../report.ts";
import type { Subject } from "../subject.ts";
import { amount, listed, named, span } from "../words.ts";

const MAX_FINDINGS = 10;

export async function checkDueJobs(subject: Subject): Promise<Verdict> {
  const { db, thresholds } = subject;
  if ((await subject.table()) === undefined) return skipped("There is no jobs table.");
  const nodes = await subject.liveNodes();
  const maySeeJobs = (await subject.maySee(JOBS_TABLE)) && (await subject.maySee("_private_tasks"));
  if (nodes === undefined || !maySeeJobs) return skipped("This login may not see jobs and nodes.");

  const usable = (await subject.indexes()).flatMap(({ name, isValid }) => (isValid ? name : []));
  const stock = await readStockSigns(db, usable.includes("howdah_jobs_locked"));
  const served = [...new Set([...nodes.flatMap(({ tasks }) => tasks), ...stock.tasks])];
  const { tasks, isPartial } = await readDueTasks(
    db,
    served,
    usable.includes("howdah_jobs_by_task"),
  );
  const hasStock = stock.isListening || stock.tasks.length > 0;

  const summary = [
    tasks.length === 0
      ? "No due job lacks a node."
      : `Due jobs of ${amount(tasks.length, "task")} have no Howdah node.`,
    hasStock ? "graphile-worker is running too." : [],
    isPartial ? "Only the front of the queue was read." : [],
  ];
  // A graphile-worker node that had the task would have taken the job by now, or be holding others.
  const isCertain = ({ waitSeconds }: DueTask): boolean =>
    !hasStock && waitSeconds >= thresholds.unservedSeconds;
  const findings =
    nodes.length === 0
      ? noNodes(tasks, hasStock)
      : tasks.slice(0, MAX_FINDINGS).map((due) => unserved(due, served, isCertain(due)));
  return { summary: summary.flat().join(" "), findings };
}

/** No problem, as that is how a queue looks before a deploy, or when it is scaled to zero. */
function noNodes(tasks: DueTask[], hasStock: boolean): Finding[] {
  const [oldest] = tasks;
  if (oldest === undefined) return [];
  return [
    warning(
      "no-live-node",
      `No Howdah node is running, and jobs of ${listed(tasks.map(({ task }) => task))} have been due ` +
        `for up to ${span(oldest.waitSeconds)}. ` +
        (hasStock
          ? "graphile-worker's nodes may yet run them: they do not say which tasks they have."
          : "There is no sign of graphile-worker either, though its nodes do not register."),
      "Start a node that has these tasks, on this database and schema.",
    ),
  ];
}

function unserved(
  { task, jobs, waitSeconds }: DueTask,
  served: string[],
  isCertain: boolean,
): Finding {
  const count =
    jobs >= COUNT_LIMIT ? `at least ${amount(COUNT_LIMIT, "due job")}` : amount(jobs, "due job");
  const meant = nearestName(task, served);
  return (isCertain ? problem : warning)(
    "task-without-node",
    `No live Howdah node has the task ${named(task)}, which has ${count}, waiting for up to ${span(waitSeconds)}.` +
      (isCertain ? "" : " A graphile-worker node may have it: those do not register."),
    "Start a node that has the task, or cancel its jobs." +
      (meant === undefined ? "" : ` If the name is misspelt, nodes do have ${named(meant)}.`),
  );
}
