import { setTimeout as sleep } from "node:timers/promises";

import type { Activities } from "./activities.ts";
import type { Cluster } from "./cluster.ts";
import type { ChaosDatabase } from "./database.ts";
import type { Evidence, Fault, PlannedJob } from "./evidence.ts";
import type { PlannedFault } from "./fault-plan.ts";
import { inflict } from "./faults.ts";
import { Operator } from "./operator.ts";
import { now } from "./timing.ts";
import { Turns } from "./turns.ts";

export interface StormParts {
  cluster: Cluster;
  database: ChaosDatabase;
  activities: Activities;
  jobs: readonly PlannedJob[];
  plan: readonly PlannedFault[];
  /** From one fault to the next, on average. */
  spacingMs?: number;
  onAdded?: (jobs: number) => void;
}

const FAULT_SPACING_MS = 1_500;
/** After a wait for a node or a server, faults come this close until they are on time again. */
const CATCH_UP_SPACING_MS = 500;
const BATCH_SIZE = 100;

/**
 * Adds the jobs in one burst for each fault, so that the fault finds the nodes and the producer
 * busy. A fault does not wait for the last one to end, unless they hit the same node.
 */
export async function storm({
  cluster,
  database,
  activities,
  jobs: allJobs,
  plan,
  spacingMs = FAULT_SPACING_MS,
  onAdded,
}: StormParts): Promise<Pick<Evidence, "faults" | "interventions" | "addedAt">> {
  const { signal } = activities;
  const faults: Fault[] = [];
  const producer = new Turns();
  const operator = new Operator(database, activities, allJobs);
  const jobs = allJobs.filter((job) => job.replaces === undefined && !job.isForFault);
  const addedAt: number[] = [];
  let released = 0;

  async function add(batch: readonly PlannedJob[]): Promise<void> {
    for (const { key } of batch) addedAt[key] = now();
    await database.add(batch);
    operator.attendTo(batch);
  }

  function releaseJobs(until: number): void {
    while (released < until) {
      const batch = jobs.slice(released, Math.min(released + BATCH_SIZE, until));
      const total = (released += batch.length);
      activities.add(producer.take(() => add(batch)).then(() => onAdded?.(total)));
    }
  }

  const stage = { cluster, database, addJob: (job: PlannedJob) => add([job]) };
  const startedAt = now();
  for (const [index, fault] of plan.entries()) {
    const [firstVictim] = fault.nodes;
    if (firstVictim) await cluster.node(firstVictim).turns.idle();
    await cluster.startsAndOutages.idle();
    releaseJobs(Math.ceil((jobs.length * (index + 1)) / plan.length));
    await sleep(fault.delayMs, undefined, { signal });
    activities.add(inflict(stage, fault).then((hits) => faults.push(...hits)));
    const nextInMs = startedAt + (index + 1) * spacingMs - now();
    await sleep(Math.max(nextInMs, CATCH_UP_SPACING_MS - fault.delayMs), undefined, { signal });
  }
  releaseJobs(jobs.length);
  await activities.finish();
  const { interventions } = operator;
  const sentAt = new Map(interventions.map((each) => [each.key, each.sentAt]));
  for (const { key, replaces } of allJobs) {
    if (replaces !== undefined) addedAt[key] = sentAt.get(replaces) ?? 0;
  }
  return { faults: faults.sort((a, b) => a.start - b.start), interventions, addedAt };
}
