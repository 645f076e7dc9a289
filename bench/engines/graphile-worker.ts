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

export const GRAPHILE_BEST = "graphile-best";

export const graphileDefault = sharedSchemaEngine({
  ...program,
  name: "graphile-default",
  description: `${release}, -j ${SLOTS}`,
  settings: (slots) => ({ args: ["-j", String(slots)] }),
});

export const graphileTuned = batchingGraphile("graphile-tuned", 500, SLOTS + 1);

export function batchingGraphile(
  name: string,
  localQueueSize: number,
  poolSize: number,
): SharedEngine {
  return sharedSchemaEngine({
    ...program,
    name,
    description: `${release}, -j ${SLOTS}, pool ${poolSize}, local queue ${localQueueSize}, both batch delays 0`,
    settings: (slots) => ({
      args: ["-C", TUNED_CONFIG],
      env: {
        BENCH_TUNING: JSON.stringify({
          slots,
          poolSize: Math.min(poolSize, slots + 1),
          localQueueSize,
        }),
      },
    }),
  });
}
