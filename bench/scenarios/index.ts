import { addInBulk, addSingly } from "./adding.ts";
import { behindLockedQueues, blocked } from "./blocked.ts";
import { cpuBound } from "./cpu-bound.ts";
import { empty } from "./empty.ts";
import { bindingLimit, features } from "./features.ts";
import { fourProcesses } from "./four-processes.ts";
import { ioBound } from "./io-bound.ts";
import { largeBacklog } from "./large-backlog.ts";
import { besideLongJob, latency } from "./latency.ts";
import { nodes, spread } from "./nodes.ts";
import { interleavedQueues, queueShapes } from "./queue-shapes.ts";
import type { Scenario } from "./scenario.ts";
import { startUp } from "./start-up.ts";
import { steady, steadyWithSnapshot } from "./steady.ts";

export const scenarios: Scenario[] = [
  empty,
  fourProcesses,
  largeBacklog,
  latency,
  cpuBound,
  besideLongJob,
  ioBound,
  ...queueShapes,
  ...blocked,
  steady,
  steadyWithSnapshot,
  nodes,
  spread,
  addInBulk,
  addSingly,
  startUp,
  features,
  bindingLimit,
];

/** Every engine and every way of measuring, in under a minute. */
export const quickScenarios: Scenario[] = [
  empty,
  latency,
  cpuBound,
  interleavedQueues,
  behindLockedQueues,
  steadyWithSnapshot,
  nodes,
  addSingly,
  startUp,
];
