import { setTimeout as sleep } from "node:timers/promises";

import type { Cluster, ClusterNode } from "./cluster.ts";
import type { ChaosDatabase } from "./database.ts";
import type { Fault, FaultKind, PlannedJob } from "./evidence.ts";
import type { PlannedFault } from "./fault-plan.ts";
import { LEASE_TIMEOUT_MS, now } from "./timing.ts";

type NodeFaultKind = Exclude<
  FaultKind,
  "database crash" | "table lock" | "Redis failover" | "stalled log"
>;

export interface Stage {
  cluster: Cluster;
  database: ChaosDatabase;
  addJob: (job: PlannedJob) => Promise<void>;
}

/** Lets a heartbeat through, so that two short faults do not add up to a long one. */
const RESPITE_MS = LEASE_TIMEOUT_MS / 4;

const NODE_FAULTS: Record<
  NodeFaultKind,
  (node: ClusterNode, durationMs: number) => Promise<void> | void
> = {
  kill: ({ process }) => process.end("SIGKILL"),
  restart: ({ process }) => process.end("SIGTERM"),
  async freeze({ process }, durationMs) {
    process.signal("SIGSTOP");
    await sleep(durationMs);
    process.signal("SIGCONT");
  },
  cut: ({ proxy }) => proxy.connections().forEach((connection) => connection.cut()),
  async "lost replies"({ proxy }, durationMs) {
    proxy.intercept((request) => (isStatement(request) ? "lose-reply" : "pass"));
    await sleep(durationMs);
    proxy.intercept(() => "pass");
  },
  async swallow(node, durationMs) {
    swallowConnections(node);
    await sleep(durationMs);
  },
  async partition(node, durationMs) {
    swallowConnections(node);
    // Each new connection is swallowed at its first request.
    node.proxy.intercept(() => {
      swallowConnections(node);
      return "pass";
    });
    await sleep(durationMs);
    node.proxy.intercept(() => "pass");
  },
};

/** Causes one fault and mends it. Returns what happened to each process, and when. */
export async function inflict(stage: Stage, fault: PlannedFault): Promise<Fault[]> {
  const { cluster, database } = stage;
  const { kind, nodes, durationMs, table = "jobs" } = fault;
  if (kind === "database crash") return [await crashDatabase(cluster, durationMs)];
  if (kind === "table lock") {
    const lock = (): Promise<void> => database.lockTable(table, durationMs);
    return [await cluster.startsAndOutages.take(() => timed(kind, lock))];
  }
  if (kind === "Redis failover") {
    const failOver = async (): Promise<void> => cluster.redis?.failOver(() => sleep(durationMs));
    return [await cluster.failovers.take(() => timed(kind, failOver))];
  }

  const faults: Fault[] = [];
  for (const node of nodes.map((name) => cluster.node(name))) {
    await node.turns.take(async () => {
      const start = now();
      let hasHit = true;
      if (kind === "stalled log") hasHit = await stallLog(stage, node, fault);
      else await NODE_FAULTS[kind](node, durationMs);
      if (hasHit) faults.push({ kind, process: node.process.name, start, end: now() });
      await cluster.revive(node);
    });
    void node.turns.take(() => sleep(RESPITE_MS));
  }
  return faults;
}

async function timed(kind: FaultKind, cause: () => Promise<void>): Promise<Fault> {
  const start = now();
  await cause();
  return { kind, start, end: now() };
}

/** The duration counts from when output backs up. Returns false if it never did. */
async function stallLog(
  { addJob }: Stage,
  { process }: ClusterNode,
  { job, durationMs }: PlannedFault,
): Promise<boolean> {
  process.stopReading();
  try {
    if (job) await addJob(job);
    const isBackedUp = await process.outputBacksUp();
    if (isBackedUp) await sleep(durationMs);
    return isBackedUp;
  } finally {
    process.resumeReading();
  }
}

async function crashDatabase(cluster: Cluster, durationMs: number): Promise<Fault> {
  const fault = await cluster.startsAndOutages.take(async (): Promise<Fault> => {
    const start = now();
    await cluster.postgres.crash();
    await sleep(durationMs);
    await cluster.postgres.start();
    return { kind: "database crash", start, end: now() };
  });
  // A stock node that outlives a crash may have lost track of some locks, so it goes either way.
  const stock = cluster.node("stock");
  await stock.process.end("SIGKILL");
  await stock.turns.take(() => cluster.revive(stock));
  return fault;
}

function swallowConnections({ proxy }: ClusterNode): void {
  for (const connection of proxy.connections()) connection.swallow();
}

/** A Query, Parse or Bind message, as opposed to the opening of a connection. */
function isStatement(request: string): boolean {
  return /^[QPB]/.test(request);
}
