import { addInBulk, addSingly } from "./adding.ts";
import { blocked } from "./blocked.ts";
import { cliffs } from "./cliffs.ts";
import { bindingLimit, features } from "./features.ts";
import { fourProcesses } from "./four-processes.ts";
import { idleNodes } from "./idle-nodes.ts";
import { largeBacklog } from "./large-backlog.ts";
import { besideLongJob, latency } from "./latency.ts";
import { mixed } from "./mixed.ts";
import { nodeDrains, spread } from "./nodes.ts";
import { ordinary } from "./ordinary.ts";
import { otherQueues } from "./other-queues.ts";
import { queueShapes } from "./queue-shapes.ts";
import { addQuietly } from "./quiet-adds.ts";
import type { Scenario } from "./scenario.ts";
import { startUp } from "./start-up.ts";
import { steady, steadyWithSnapshot } from "./steady.ts";
import { takeovers } from "./takeover.ts";
import { tenants } from "./tenants.ts";
import { clusterTrickles, trickles } from "./trickle.ts";
import { urgent } from "./urgent.ts";
import { workflows } from "./workflows.ts";

export const scenarios: Scenario[] = [
  mixed,
  ...ordinary,
  ...trickles,
  otherQueues,
  fourProcesses,
  largeBacklog,
  latency,
  besideLongJob,
  ...queueShapes,
  ...blocked,
  steady,
  steadyWithSnapshot,
  ...nodeDrains,
  spread,
  ...clusterTrickles,
  ...takeovers,
  idleNodes,
  ...tenants,
  urgent,
  ...workflows,
  addInBulk,
  addSingly,
  addQuietly,
  startUp,
  features,
  bindingLimit,
  ...cliffs,
];

/** What someone who is deciding whether to switch should see, in under ten minutes. */
export const DEFAULT_NAMES: string[] = [
  "mixed",
  "empty",
  "payload-1kb",
  "payload-19kb",
  "query-and-log",
  "failing",
  "single-attempts",
  "many-tasks",
  "io-bound",
  "cpu-bound",
  "trickle",
];

/** Every engine and every way of measuring, in about a minute. */
export const QUICK_NAMES: string[] = [
  "mixed",
  "distant",
  "trickle-many-tasks",
  "other-queues",
  "queues-interleaved",
  "behind-locked-queues",
  "steady-old-snapshot",
  "nodes-4",
  "tenant-cap",
  "workflows-many",
  "add-singly",
  "start-up",
];
