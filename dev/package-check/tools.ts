// The compilers, bundlers and test runners that applications put the library through.

import type { Project } from "./project.ts";

const runsOneJob = (name: string): string => `
  async function ${name}() {
    const seen = [];
    await addJobAdhoc({}, "task", { n: 7 });
    await runOnce({ taskList: { task: (payload) => void seen.push(payload.n) } });
    if (seen.join() !== "7") throw new Error("the job did not run");
  }`;

const TYPED = `
  import { run, WorkerPreset } from "howdah";
  import { runHandler } from "howdah/testing";
  const plugin: GraphileConfig.Plugin = {
    name: "Typed",
    worker: { hooks: { premigrate: (ctx, { client }) => void client.query(ctx.workerSchema) } },
  };
  void run({ preset: { extends: [WorkerPreset], plugins: [plugin] }, concurrency: 2 });
  // @ts-expect-error
  void run({ concurrency: "two" });
  void runHandler((n: number) => n + 1, 1);`;

const RESOLUTIONS = [
  "commonjs --moduleResolution node10 typed.ts",
  "esnext --moduleResolution bundler typed.ts",
  "node16 typed.cts typed.mts",
  "nodenext typed.cts typed.mts",
];

const types: Project = {
  name: "module-resolutions",
  files: { "typed.ts": TYPED, "typed.cts": TYPED, "typed.mts": TYPED },
  packages: ["typescript@5.9", "@types/node@20"],
  prepare: RESOLUTIONS.map(
    (settings) => `tsc --noEmit --strict --target es2022 --module ${settings}`,
  ),
  checks: [],
};

const jest: Project = {
  name: "jest",
  files: {
    "tasks/task.js": "module.exports = () => { throw new Error('from the file'); };",
    "queue.test.js": `
      const { addJobAdhoc, runOnce } = require("howdah");
      const { drainQueue } = require("howdah/testing");
      ${runsOneJob("main")}
      test("a closure runs", main);
      test("a task file runs", async () => {
        await addJobAdhoc({}, "task", {});
        expect((await drainQueue({})).failed[0].error.message).toBe("from the file");
      });`,
  },
  packages: ["jest@29"],
  prepare: [],
  checks: ["jest"],
};

const ESM_BANNER = `'import { createRequire as r } from "module"; const require = r(import.meta.url);'`;

const bundles: Project = {
  name: "bundles",
  files: {
    "main.mjs": `import { addJobAdhoc, runOnce } from "howdah"; ${runsOneJob("main")} main();`,
    "webpack.config.cjs": `module.exports = {
      mode: "production", target: "node", entry: "./main.mjs", optimization: { minimize: false },
      output: { path: __dirname + "/out", filename: "webpack.cjs", asyncChunks: false } };`,
  },
  packages: ["esbuild", "webpack@5", "webpack-cli@5"],
  prepare: [
    "esbuild main.mjs --bundle --platform=node --outfile=out/esbuild.cjs",
    `esbuild main.mjs --bundle --platform=node --format=esm --banner:js=${ESM_BANNER} --outfile=out/esbuild.mjs`,
    "webpack",
    "rm -r node_modules",
  ],
  checks: ["node out/esbuild.cjs", "node out/esbuild.mjs", "node out/webpack.cjs"],
};

const next: Project = {
  name: "next",
  files: {
    "app/job/route.js": `
      import { addJobAdhoc, runOnce } from "howdah";
      ${runsOneJob("main")}
      export const dynamic = "force-dynamic";
      export const GET = () => main().then(() => new Response("done"));`,
    "ask.mjs": `
      import { createServer } from "node:http";
      import next from "next";
      const app = next({});
      await app.prepare();
      createServer(app.getRequestHandler()).listen(process.env.PORT, "127.0.0.1", async () => {
        const reply = await fetch("http://127.0.0.1:" + process.env.PORT + "/job");
        process.exit((await reply.text()) === "done" ? 0 : 1);
      });`,
  },
  packages: ["next@15", "react@19", "react-dom@19"],
  prepare: ["NEXT_TELEMETRY_DISABLED=1 next build"],
  checks: ["NODE_ENV=production node ask.mjs"],
};

const loaders: Project = {
  name: "loaders",
  files: {
    "tracer.mjs": "",
    "add.mjs": `import { addJobAdhoc } from "howdah"; await addJobAdhoc({}, process.argv[2], {});`,
    "plain/plain.ts": `export default (): void => console.log("SAID", typeof __dirname);`,
    "decorated/decorated.ts": `
      const replaced = () => () => "replaced";
      class Thing { @replaced greet() { return "original"; } }
      export default () => console.log("SAID", new Thing().greet());`,
  },
  packages: ["tsx"],
  prepare: [],
  checks: [
    "node add.mjs plain && node add.mjs decorated",
    "NODE_OPTIONS='--import ./tracer.mjs' howdah --once --tasks plain | grep 'SAID string'",
    "NODE_OPTIONS='--import tsx' howdah --once --tasks decorated | grep 'SAID replaced'",
  ],
};

export const tools: Project[] = [types, loaders, jest, bundles, next];
