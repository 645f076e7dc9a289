// Howdah under graphile-worker's name, with published packages that are built on that; and beside it.

import { readFileSync } from "node:fs";

import type { Project } from "./project.ts";

/** The commands that the manual gives. */
function documentedSteps(): string[] {
  const page = readFileSync(new URL("../../docs/graphile-worker.md", import.meta.url), "utf8");
  const block = /```sh\n(cp -r node_modules\/howdah\/alias[^`]*)```/.exec(page)?.[1];
  if (block === undefined) throw new Error("docs/graphile-worker.md no longer has the steps");
  return block.trim().split("\n");
}

const NEST = `
  require("reflect-metadata");
  const { Module } = require("@nestjs/common");
  const { NestFactory } = require("@nestjs/core");
  const nest = require("nestjs-graphile-worker");
  const decorate = (decorator, target, name) =>
    decorator(target.prototype, name, Object.getOwnPropertyDescriptor(target.prototype, name));
  let finish;
  const finished = new Promise((resolve) => (finish = resolve));
  class Greet { handle(payload) { this.name = payload.name; } }
  class Listener { onSuccess({ job }) { finish(job); } }
  class App {}
  nest.Task("greet")(Greet);
  decorate(nest.TaskHandler(), Greet, "handle");
  nest.GraphileWorkerListener()(Listener);
  decorate(nest.OnWorkerEvent("job:success"), Listener, "onSuccess");
  const worker = nest.GraphileWorkerModule.forRoot({ connectionString: process.env.DATABASE_URL });
  Module({ imports: [worker], providers: [Greet, Listener] })(App);
  (async () => {
    const app = await NestFactory.createApplicationContext(App, { logger: ["error"] });
    const runner = await app.get(nest.WorkerService).run();
    await app.get(nest.WorkerService).addJob("greet", { name: "Ada" });
    const job = await finished;
    await runner.stop();
    require("node:assert").deepEqual([app.get(Greet).name, job.locked_by.slice(0, 6)], ["Ada", "howdah"]);
  })();`;

const ZOD = `
  import assert from "node:assert";
  import { quickAddJob, runOnce } from "graphile-worker";
  import { createTask, createTaskList } from "graphile-worker-zod";
  import { z } from "zod";
  const seen: string[] = [];
  const mail = createTask(z.object({ to: z.string() }), async ({ to }, { job }) => {
    seen.push(to + " " + job.locked_by?.slice(0, 6));
  });
  void (async () => {
    await quickAddJob({}, "mail", { to: "ada" });
    await quickAddJob({}, "mail", { to: 7 });
    await runOnce({ taskList: createTaskList().addTask("mail", mail).getTaskList() });
    assert.deepEqual(seen, ["ada howdah"]);
  })();`;

const WORLD = `
  import assert from "node:assert";
  import { once } from "node:events";
  import { createServer } from "node:http";
  import { createWorld } from "@workflow/world-postgres";
  import pg from "pg";
  const server = createServer().listen(process.env.PORT, "127.0.0.1");
  process.env.WORKFLOW_LOCAL_BASE_URL = "http://127.0.0.1:" + process.env.PORT;
  const world = createWorld({ connectionString: process.env.DATABASE_URL });
  await world.start();
  const delivered = once(server, "request");
  await world.queue("__wkf_workflow_example", { runId: "wrun_1" });
  const [request, response] = await delivered;
  const pool = new pg.Pool({ connectionString: process.env.DATABASE_URL });
  const { rows } = await pool.query("select left(locked_by, 6) as node from graphile_worker.jobs where last_error is null");
  assert.deepEqual([request.headers["x-vqs-queue-name"], rows], ["__wkf_workflow_example", [{ node: "howdah" }]]);
  response.end("{}");
  await Promise.all([world.close(), pool.end()]);
  server.close();`;

const IS_HOWDAH = "graphile-worker --help | grep -q -- --threads";

/** An application that is on graphile-worker today, and follows the manual. */
export function underItsName(): Project {
  return {
    name: "under-its-name",
    files: { "nest.cjs": NEST, "zod.cts": ZOD, "world.mjs": WORLD },
    packages: [
      ...["graphile-worker@0.16.6", "nestjs-graphile-worker@0.8.4", "graphile-worker-zod@0.0.2"],
      ...[
        "@workflow/world-postgres@4.3.7",
        "@nestjs/core@11",
        "@nestjs/common@11",
        "reflect-metadata",
      ],
      ...["rxjs", "zod@3", "typescript@5.9", "@types/node@20"],
    ],
    prepare: [
      ...documentedSteps(),
      "npm ci",
      `test "$(find . -path '*/graphile-worker/dist' | wc -l)" = 0`,
      "tsc --strict --skipLibCheck --target es2022 --module node16 zod.cts",
    ],
    checks: [
      IS_HOWDAH,
      "graphile-worker --schema-only",
      "node nest.cjs",
      "node zod.cjs",
      'WORKFLOW_POSTGRES_URL="$DATABASE_URL" bootstrap',
      "node world.mjs",
    ],
  };
}

export const sideBySide: Project = {
  name: "side-by-side",
  files: {
    "tasks/task.js": "module.exports = () => {};",
    "both.cts": `
      import * as stock from "graphile-worker";
      import * as howdah from "howdah";
      void (async () => {
        await stock.quickAddJob({ preset: { extends: [howdah.WorkerPreset] } }, "task", {});
        await howdah.runOnce({ preset: { extends: [stock.WorkerPreset] } });
      })();`,
  },
  packages: ["graphile-worker@0.16.6", "typescript@5.9", "@types/node@20"],
  prepare: ["tsc --strict --skipLibCheck --target es2022 --module node16 both.cts"],
  checks: [`! ${IS_HOWDAH}`, "graphile-worker --schema-only", "node both.cjs", "howdah --once"],
};
