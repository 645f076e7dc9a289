import { HOWDAH_NODES, type NodeName } from "./cluster.ts";
import type { FaultKind } from "./evidence.ts";
import type { Random } from "./random.ts";
import { LEASE_TIMEOUT_MS } from "./timing.ts";

export interface PlannedFault {
  kind: FaultKind;
  /** Hit one after another. A database crash names none. */
  nodes: readonly NodeName[];
  /** From the start of a burst of jobs to the fault. */
  delayMs: number;
  durationMs: number;
}

interface Card {
  kind: FaultKind;
  target: "one of ours" | "all of ours" | "stock" | "database";
  /** The range of its duration, in lease timeouts. */
  leases?: [number, number];
}

const DECK: readonly Card[] = [
  { kind: "kill", target: "one of ours" },
  { kind: "kill", target: "stock" },
  { kind: "restart", target: "all of ours" },
  { kind: "freeze", target: "one of ours", leases: [0.1, 0.5] },
  { kind: "freeze", target: "one of ours", leases: [1.3, 2] },
  { kind: "database crash", target: "database", leases: [0, 1.5] },
  { kind: "cut", target: "one of ours" },
  { kind: "lost replies", target: "one of ours", leases: [0.1, 0.2] },
  // The connections stay swallowed. The duration is what the heartbeat needs to find a new one.
  { kind: "swallow", target: "one of ours", leases: [0.5, 0.5] },
  { kind: "partition", target: "one of ours", leases: [1.3, 2] },
];

/** Deals from one shuffled deck after another, so that even ten faults include every kind. */
export function planFaults(count: number, random: Random): PlannedFault[] {
  const decks = Array.from({ length: Math.ceil(count / DECK.length) }, () => random.shuffle(DECK));
  let lastVictim: NodeName | undefined;
  const nodesFor = (target: Card["target"]): readonly NodeName[] => {
    if (target === "database") return [];
    if (target === "stock") return ["stock"];
    if (target === "all of ours") return random.shuffle(HOWDAH_NODES);
    // Not the same node twice running, so that long faults overlap instead of waiting in line.
    lastVictim = random.pick(HOWDAH_NODES.filter((name) => name !== lastVictim));
    return [lastVictim];
  };
  return decks
    .flat()
    .slice(0, count)
    .map(({ kind, target, leases: [min, max] = [0, 0] }) => ({
      kind,
      nodes: nodesFor(target),
      delayMs: random.between(20, 300),
      durationMs: random.between(min * LEASE_TIMEOUT_MS, max * LEASE_TIMEOUT_MS),
    }));
}
