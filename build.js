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
  "worker-thread/heartbeat",
  "support/reload-hooks",
  "embedded/watchdog",
];

rmSync("dist", { recursive: true, force: true });
const common = { bundle: true, format: "esm", outbase: "src", outdir: "dist" };
await build({
  ...common,
  entryPoints: ENTRIES.map((name) => `src/${name}.ts`),
  platform: "node",
  target: "node20.19",
  packages: "external",
  splitting: true,
  // As deep as src/support/package.ts, which finds the package's root from there.
  chunkNames: "chunks/[name]-[hash]",
});
await build({ ...common, entryPoints: ["src/dashboard/main.ts"], target: "es2023" });
cpSync("src/dashboard/static", "dist/dashboard", { recursive: true });
