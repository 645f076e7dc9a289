import { bullmq } from "./bullmq.ts";
import { floor } from "./floor.ts";
import { GRAPHILE_BEST, graphileDefault, graphileTuned } from "./graphile-worker.ts";
import { howdah } from "./howdah.ts";
import { pgBoss } from "./pg-boss.ts";

const peerNames: string[] = [
  graphileDefault.name,
  graphileTuned.name,
  GRAPHILE_BEST,
  pgBoss.name,
  bullmq.name,
];

export const engineNames: string[] = [howdah.name, ...peerNames, floor.name];
