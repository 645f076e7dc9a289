// Writes dist/, all but the type declarations. Bundled, because the main thread and each worker thread
// would otherwise spend a seventh of their start on finding our own modules. Dependencies stay apart.
import { cpSync, rmSync } from "node:fs";

import { build } from "esbuild";

const ENTRIES = [
  "index",
  "testing/index",
  "cli/main",
  // What the package loads by path.
  "worker-thread/entry",
  "support/reload-hooks",
  "embedded/watchdog",
];

rmSync("dist", { recursive: true, force: true });
const common = { bundle: true, format: "esm", outbase: "src", outdir: "dist" };
const forNode = { ...common, platform: "node", target: "node20.19", packages: "external" };
await build({
  ...forNode,
  entryPoints: ENTRIES.map((name) => `src/${name}.ts`),
  splitting: true,
  // As deep as src/support/package.ts, which finds the package's root from there.
  chunkNames: "chunks/[name]-[hash]",
});
// Their own first lines say why these are CommonJS.
await build({
  ...forNode,
  entryPoints: ["src/worker-thread/heartbeat.ts", "src/worker-thread/launcher.ts"],
  format: "cjs",
  outExtension: { ".js": ".cjs" },
  define: { "import.meta.url": "moduleUrl" },
  banner: { js: '"use strict"; const moduleUrl = require("node:url").pathToFileURL(__filename);' },
});
await build({ ...common, entryPoints: ["src/dashboard/main.ts"], target: "es2023" });
cpSync("src/dashboard/static", "dist/dashboard", { recursive: true });
