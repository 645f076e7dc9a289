import { HOWDAH_CLI } from "../../dev/node-process.ts";
import { sharedSchemaEngine, SLOTS } from "./shared-schema.ts";
import { versionOf } from "./version.ts";

const folder = new URL("../..", import.meta.url);

export const howdah = sharedSchemaEngine({
  name: "howdah",
  description: `Howdah ${versionOf(folder)}, -j ${SLOTS}`,
  library: new URL("dist/index.js", folder).href,
  script: HOWDAH_CLI,
  settings: (slots) => ({ args: ["-j", String(slots)] }),
});
