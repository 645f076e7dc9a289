// A typed application with threads, for each module system.

import type { Project } from "./project.ts";

const PROGRAM = `
import assert from "node:assert";
import { makeWorkerUtils, run } from "howdah";
import { runHandler } from "howdah/testing";

async function main(): Promise<void> {
  const [http, adminToken] = [process.argv[2], "a token that is long enough"];
  const runner = await run({ threads: 2, concurrency: 2, keepCompleted: "1m", http, adminToken });
  const utils = await makeWorkerUtils({});
  for (const task of ["esm", "commonjs", "typescript"]) {
    const threadId = await utils.waitForJob((await utils.addJob(task, {})).id, { timeout: "30s" });
    assert(typeof threadId === "number" && threadId > 0, task + " did not run in a thread");
  }
  assert.match(await (await fetch("http://" + http)).text(), /<title>Howdah/);
  assert.equal((await fetch("http://" + http + "/main.js")).status, 200);
  assert.equal((await runHandler((n: number) => n + 1, 1)).result, 2);
  await utils.release();
  await runner.stop();
}
void main();
`;

const FILES = {
  "tsconfig.json": JSON.stringify({
    compilerOptions: { strict: true, module: "nodenext", target: "esnext", types: ["node"] },
    files: ["program.mts", "program.cts"],
  }),
  "program.mts": PROGRAM,
  "program.cts": PROGRAM,
  "tasks/esm.mjs": `
    import { threadId } from "node:worker_threads";
    import { defineTask } from "howdah";
    export default defineTask("esm", { run: () => threadId });`,
  "tasks/commonjs.cjs": `
    const { threadId } = require("node:worker_threads");
    module.exports = require("howdah").defineTask("commonjs", { run: () => threadId });`,
  "tasks/typescript.ts": `
    import { threadId } from "node:worker_threads";
    import { defineTask } from "howdah";
    export default defineTask("typescript", { run: (): number => threadId });`,
};

export const application: Project = {
  name: "application",
  files: FILES,
  packages: ["typescript@6.0", "@types/node@20"],
  prepare: ["tsc"],
  checks: [
    "howdah migrate",
    "node program.mjs 127.0.0.1:$PORT",
    "node program.cjs 127.0.0.1:$PORT",
  ],
};
