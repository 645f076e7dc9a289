import { fileURLToPath } from "node:url";

import { sharedSchemaEngine } from "./shared-schema.ts";
import { versionOf } from "./version.ts";

const folder = new URL("../node_modules/graphile-worker/", import.meta.url);
const script = fileURLToPath(new URL("dist/cli.js", folder));
const release = `graphile-worker ${versionOf(folder)}`;

export const graphileDefault = sharedSchemaEngine({
  name: "graphile-default",
  description: `${release}, -j 24`,
  script,
  args: ["-j", "24"],
});

export const graphileTuned = sharedSchemaEngine({
  name: "graphile-tuned",
  description: `${release}, -j 24, pool 25, local queue 500, both batch delays 0`,
  script,
  args: ["-C", fileURLToPath(new URL("graphile-tuned.config.js", import.meta.url))],
});
