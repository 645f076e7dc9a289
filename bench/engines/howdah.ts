import { HOWDAH_CLI } from "../../dev/node-process.ts";
import { sharedSchemaEngine } from "./shared-schema.ts";
import { versionOf } from "./version.ts";

export const howdah = sharedSchemaEngine({
  name: "howdah",
  description: `Howdah ${versionOf(new URL("../..", import.meta.url))}, -j 24`,
  script: HOWDAH_CLI,
  args: ["-j", "24"],
});
