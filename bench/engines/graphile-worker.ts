import { availableParallelism } from "node:os";
import { fileURLToPath } from "node:url";

import { type SharedEngine, sharedSchemaEngine, SLOTS } from "./shared-schema.ts";
import { versionOf } from "./version.ts";

const folder = new URL("../node_modules/graphile-worker/", import.meta.url);
const program = {
  library: "graphile-worker",
  script: fileURLToPath(new URL("dist/cli.js", folder)),
};
const release = `graphile-worker ${versionOf(folder)}`;
const TUNED_CONFIG = fileURLToPath(new URL("graphile-tuned.config.js", import.meta.url));

/** Inside PostgreSQL's default of 100 connections. */
const MAX_POOL_SIZE = 80;

/** Stands for every setting beyond the two that graphile-worker documents. */
export const GRAPHILE_BEST = "graphile-best";

export const graphileDefault = sharedSchemaEngine({
  ...program,
  name: "graphile-default",
  description: `${release}, -j ${SLOTS}`,
  settings: (slots) => ({ args: ["-j", String(slots)] }),
});

export const graphileTuned = batchingGraphile("graphile-tuned", 500);

/** A way to run graphile-worker. Several processes share the slots among them. */
export interface Setting {
  label: string;
  engine: SharedEngine;
  processes: number;
}

export const DEFAULT: Setting = {
  label: graphileDefault.name,
  engine: graphileDefault,
  processes: 1,
};
export const TUNED: Setting = { label: graphileTuned.name, engine: graphileTuned, processes: 1 };

const PROCESSES = Math.min(4, Math.max(2, availableParallelism()));
const LARGE_QUEUE: Setting = {
  label: "graphile-queue-5000",
  engine: batchingGraphile(GRAPHILE_BEST, 5_000),
  processes: 1,
};

/** Short jobs gain from large batches. */
export const FOR_SHORT_JOBS: Setting[] = [TUNED, LARGE_QUEUE, inProcesses(LARGE_QUEUE)];
/** Longer ones gain only from more cores, and may lose if one process takes them all. */
export const FOR_LONGER_JOBS: Setting[] = [
  DEFAULT,
  TUNED,
  inProcesses(DEFAULT),
  inProcesses(TUNED),
];

export function isGraphile(engine: string): boolean {
  return engine.startsWith("graphile-");
}

function inProcesses({ label, engine }: Setting): Setting {
  return {
    label: `${label} × ${PROCESSES}`,
    engine: { ...engine, name: GRAPHILE_BEST },
    processes: PROCESSES,
  };
}

function batchingGraphile(name: string, localQueueSize: number): SharedEngine {
  return sharedSchemaEngine({
    ...program,
    name,
    description: `${release}, -j ${SLOTS}, pool ${SLOTS + 1}, local queue ${localQueueSize}, both batch delays 0`,
    settings: (slots) => ({
      args: ["-C", TUNED_CONFIG],
      env: {
        BENCH_TUNING: JSON.stringify({
          slots,
          poolSize: Math.min(slots + 1, MAX_POOL_SIZE),
          localQueueSize,
        }),
      },
    }),
  });
}
