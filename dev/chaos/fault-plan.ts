import { HOWDAH_NODES, type NodeName } from "./cluster.ts";
import type { LockedTable } from "./database.ts";
import type { FaultKind, PlannedJob } from "./evidence.ts";
import type { Random } from "./random.ts";
import { LEASE_TIMEOUT_MS } from "./timing.ts";

export interface PlannedFault {
  kind: FaultKind;
  /** Hit one after another. A fault of a server names none. */
  nodes: readonly NodeName[];
  /** From the start of a burst of jobs to the fault. */
  delayMs: number;
  durationMs: number;
  /** Of a table lock. */
  table?: LockedTable;
  /** Of a stalled log: the job that fills the pipe. */
  job?: PlannedJob;
}

interface Card {
  kind: FaultKind;
  target: "one of ours" | "all of ours" | "stock" | "server";
  /** The range of its duration, in lease timeouts. */
  leases?: [number, number];
  /** The task, of howdah-tasks.js, that its victim is given. */
  task?: "chatter" | "spawn_and_chatter";
}

const DECK: readonly Card[] = [
  { kind: "kill", target: "one of ours" },
  { kind: "kill", target: "stock" },
  { kind: "restart", target: "all of ours" },
  { kind: "freeze", target: "one of ours", leases: [0.1, 0.5] },
  { kind: "freeze", target: "one of ours", leases: [1.3, 2] },
  { kind: "database crash", target: "server", leases: [0, 1.5] },
  { kind: "cut", target: "one of ours" },
  { kind: "lost replies", target: "one of ours", leases: [0.1, 0.2] },
  // The connections stay swallowed. The duration is what the heartbeat needs to find a new one.
  { kind: "swallow", target: "one of ours", leases: [0.5, 0.5] },
  { kind: "partition", target: "one of ours", leases: [1.3, 2] },
  { kind: "table lock", target: "server", leases: [0.1, 0.5] },
  // The longest also outlast the deadline of a node's statements.
  { kind: "table lock", target: "server", leases: [1.3, 2] },
  { kind: "stalled log", target: "one of ours", leases: [1.3, 2], task: "chatter" },
  { kind: "stalled log", target: "one of ours", leases: [1.3, 2], task: "spawn_and_chatter" },
  // The duration is for how long the replica has missed the primary's writes.
  { kind: "Redis failover", target: "server", leases: [0, 0.5] },
];

export const FAULT_KINDS: readonly FaultKind[] = [...new Set(DECK.map((card) => card.kind))];

export interface FaultOrder {
  count: number;
  kinds: readonly FaultKind[];
  /** The first key that is free for the faults' own jobs. */
  firstKey: number;
}

/** Deals from one shuffled deck after another, so that even fifteen faults include every kind. */
export function planFaults({ count, kinds, firstKey }: FaultOrder, random: Random): PlannedFault[] {
  const deck = DECK.filter((card) => kinds.includes(card.kind));
  const decks = Array.from({ length: Math.ceil(count / deck.length) }, () => random.shuffle(deck));
  let nextKey = firstKey;
  let lastVictim: NodeName | undefined;
  const nodesFor = (target: Card["target"]): readonly NodeName[] => {
    if (target === "server") return [];
    if (target === "stock") return ["stock"];
    if (target === "all of ours") return random.shuffle(HOWDAH_NODES);
    // Not the same node twice running, so that long faults overlap instead of waiting in line.
    lastVictim = random.pick(HOWDAH_NODES.filter((name) => name !== lastVictim));
    return [lastVictim];
  };
  return decks
    .flat()
    .slice(0, count)
    .map(({ kind, target, task, leases: [min, max] = [0, 0] }) => {
      const nodes = nodesFor(target);
      const ms = random.between(min * LEASE_TIMEOUT_MS, max * LEASE_TIMEOUT_MS);
      const fault: PlannedFault = { kind, nodes, delayMs: random.between(20, 300), durationMs: ms };
      if (kind === "table lock") fault.table = random.chance(1 / 4) ? "job_queues" : "jobs";
      if (task) fault.job = jobOfFault(nextKey++, `${task}_on_${String(nodes[0])}`, ms);
      return fault;
    });
}

function jobOfFault(key: number, task: string, ms: number): PlannedJob {
  return { key, task, ms, queue: null, maxAttempts: 25, isForFault: true };
}
