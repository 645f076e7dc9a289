// A preset's hooks and middleware.
import { describe, expect, test } from "vitest";

import { tempFolder } from "../support/files.ts";
import { flagsFor, startProcess } from "../support/nodes.ts";
import { gate, until } from "../support/wait.ts";
import { FILE_RUNNERS, heldTask, LIBRARIES, recordingTask, setUp } from "./subjects.ts";

const HOOKS =
  "init prebootstrap postbootstrap premigrate postmigrate migrationError startWorker stopWorker";
const MIDDLEWARE = "bootstrap migrate poolGracefulShutdown poolForcefulShutdown";
const each = (names, make) =>
  Object.fromEntries(names.split(" ").map((name) => [name, make(name)]));
const presetOf = (worker) => ({ plugins: [{ name: "Test", worker }] });

/** A preset whose plugin notes every call. */
function tracer() {
  const calls = [];
  const preset = presetOf({
    hooks: each(HOOKS, (name) => () => void calls.push(name)),
    middleware: {
      init: (next) => (calls.push("<init"), [next(), calls.push("init>")][0]),
      ...each(MIDDLEWARE, (name) => async (next) => {
        calls.push(`<${name}`);
        try {
          return await next();
        } finally {
          calls.push(`${name}>`);
        }
      }),
    },
  });
  return { calls, preset, trace: () => calls.splice(0).join(" ") };
}

describe.each(LIBRARIES)("plugins in $name", (subject) => {
  const { lib } = subject;
  const INIT = "<init init init>";
  const MIGRATE = "<migrate premigrate postmigrate migrate>";

  test("an install, a run and a shutdown call everything in order", async () => {
    const t = await setUp(subject, { install: false });
    const { preset, trace, calls } = tracer();
    await lib.runMigrations({ ...t.options, preset });
    expect(trace()).toBe(`${INIT} <bootstrap prebootstrap postbootstrap bootstrap> ${MIGRATE}`);

    const runner = await t.run({ preset, concurrency: 2, taskList: { task() {} } });
    await until(() => calls.length === 9);
    expect(trace()).toBe(`${INIT} ${MIGRATE} startWorker startWorker`);
    await runner.stop();
    expect(trace()).toBe("<poolGracefulShutdown stopWorker stopWorker poolGracefulShutdown>");
  });

  test("a single run ends through the shutdown middleware", async () => {
    const t = await setUp(subject);
    const { preset, calls } = tracer();
    await t.runOnce({ preset, taskList: { task() {} } });
    await until(() => calls.includes("poolGracefulShutdown>"));
    expect(calls).toEqual(expect.arrayContaining(["startWorker", "stopWorker"]));
  });

  test("init runs once for one object of options, and utilities migrate through the hooks", async () => {
    const t = await setUp(subject);
    const { preset, trace } = tracer();
    const options = { ...t.options, preset };
    await lib.addJobAdhoc(options, "task", {});
    const utils = await lib.makeWorkerUtils(options);
    await utils.migrate();
    await utils.release();
    expect(trace()).toBe(`${INIT} ${MIGRATE} ${MIGRATE} ${MIGRATE}`);
  });

  test("the context and the events hold what the types declare", async () => {
    const t = await setUp(subject, { install: false });
    const seen = {};
    const tables = async ({ client }) =>
      (
        await client.query("select count(*)::integer from pg_tables where schemaname = $1", [
          t.schema,
        ])
      ).rows[0].count;
    const hooks = {
      init(ctx) {
        seen.ctx = ctx;
        ctx.events.on("job:success", ({ job }) => (seen.job = job));
      },
      prebootstrap: async (_ctx, event) => void (event.scratchpad.before = await tables(event)),
      postbootstrap: async (_ctx, event) => void (event.scratchpad.after = await tables(event)),
      async postmigrate(ctx, event) {
        seen.migration = event;
        await event.client.query(`select ${ctx.escapedWorkerSchema}.add_job('task')`);
      },
      async startWorker(_ctx, event) {
        seen.start = event;
        seen.one = (
          await event.withPgClient((client) => client.query("select 1 as one"))
        ).rows[0].one;
      },
    };
    const preset = {
      ...presetOf({ hooks }),
      worker: { ownOption: 7, pollInterval: 321 },
      other: { a: 1 },
    };
    const taskList = { task() {} };
    await lib.runOnce({ ...t.options, events: undefined, preset, taskList, forbiddenFlags: ["x"] });

    expect(seen.ctx).toMatchObject({
      version: expect.any(String),
      workerSchema: t.schema,
      escapedWorkerSchema: t.quoted,
      maxMigrationNumber: 20,
      breakingMigrationNumbers: [1, 3, 11, 13, 14, 16, 19],
      resolvedPreset: {
        other: { a: 1 },
        worker: {
          ownOption: 7,
          pollInterval: 321,
          schema: t.schema,
          concurrentJobs: 1,
          maxPoolSize: 10,
        },
      },
    });
    expect(seen.ctx.resolvedPreset.plugins.map(({ name }) => name)).toEqual([
      "LoadTaskFromJsPlugin",
      "LoadTaskFromExecutableFilePlugin",
      "Test",
    ]);
    expect([seen.ctx.hooks.process, seen.ctx.middleware.run]).toEqual([
      expect.any(Function),
      expect.any(Function),
    ]);
    expect({ ...seen.migration.scratchpad }).toEqual({ before: 0, after: 1 });
    expect(seen.migration.postgresVersion).toBeGreaterThan(120_000);
    expect(seen.start).toMatchObject({
      flagsToSkip: ["x"],
      tasks: taskList,
      worker: { workerId: expect.any(String) },
    });
    expect([seen.one, seen.job.task_identifier]).toEqual([1, "task"]);
    expect(t.logs.filter(({ level }) => level === "warning")).toEqual([]);
  });

  test("plugins are ordered, and disabled, as the preset says", async () => {
    const t = await setUp(subject);
    const order = [];
    const plugin = (name, more = {}) => ({
      name,
      ...more,
      worker: { hooks: { init: () => void order.push(name) } },
    });
    const base = { plugins: [plugin("a"), plugin("off"), plugin("b", { before: ["a"] })] };
    await lib.runMigrations({ ...t.options, preset: { extends: [base], disablePlugins: ["off"] } });
    expect(order).toEqual(["b", "a"]);
  });

  test("an init middleware can change the options", async () => {
    const t = await setUp(subject);
    await t.add("task");
    const init = (next, { ctx }) => {
      ctx.resolvedPreset.worker.connectionString = t.connectionString;
      return next();
    };
    const connectionString = "postgres://127.0.0.1:1/never_reached";
    const preset = presetOf({ middleware: { init } });
    expect(await t.runOnce({ connectionString, preset, taskList: { task() {} } })).toEqual([]);
  });

  test("an init hook that rejects is logged, and a migration hook that does stops the call", async () => {
    const t = await setUp(subject);
    const fail = () => Promise.reject(new Error("on purpose"));
    await lib.runMigrations({ ...t.options, preset: presetOf({ hooks: { init: fail } }) });
    expect(t.logs).toContainEqual(
      expect.objectContaining({ level: "error", message: expect.stringContaining("on purpose") }),
    );
    await expect(
      t.run({ preset: presetOf({ hooks: { premigrate: fail } }), taskList: {} }),
    ).rejects.toThrow("on purpose");
  });

  test("migrationError hears why a migration failed", async () => {
    const t = await setUp(subject, { install: false });
    const codes = [];
    const hooks = {
      premigrate: (_ctx, { client }) => client.query("set default_transaction_read_only = on"),
      migrationError: (_ctx, { error }) => void codes.push(error.code),
    };
    await expect(lib.runMigrations({ ...t.options, preset: presetOf({ hooks }) })).rejects.toThrow(
      /read-only/,
    );
    expect(codes).toEqual(["25006"]);
  });

  test("a middleware can keep an application from migrating", async () => {
    const preset = presetOf({ middleware: { bootstrap() {}, migrate() {} } });
    const empty = await setUp(subject, { install: false });
    await lib.runMigrations({ ...empty.options, preset }).catch(() => {});
    expect(
      await empty.query("select from pg_namespace where nspname = $1", [empty.schema]),
    ).toEqual([]);

    const t = await setUp(subject);
    await t.add("task");
    expect(await t.runOnce({ preset, taskList: { task() {} } })).toEqual([]);
  });

  test("startWorker can wrap a handler, and choose the flags for the first look", async () => {
    const t = await setUp(subject);
    const { task, payloads } = recordingTask();
    await t.add("task", { n: 1 }, { flags: ["later"] });
    await t.add("task", { n: 2 });
    const startWorker = (_ctx, event) => {
      event.flagsToSkip = ["later"];
      event.tasks.task = ({ n }) => task(10 * n);
    };
    await t.runOnce({ preset: presetOf({ hooks: { startWorker } }), taskList: { task } });
    expect(payloads).toEqual([20, 10]);
  });

  test("shutdown middleware can delay a shutdown and change its message", async () => {
    const t = await setUp(subject);
    const [{ task, started, finish }, allowed] = [heldTask(), gate()];
    const middleware = {
      async poolGracefulShutdown(next, event) {
        await allowed.opened;
        event.message += ", at last";
        return next();
      },
      async poolForcefulShutdown(next) {
        return { ...(await next()), wasSeen: true };
      },
    };
    await t.run({ preset: presetOf({ middleware }), taskList: { task } });
    const { workerPool } = await t.events.seen("pool:create");
    // graphile-worker rejects it once a forceful one overtakes it.
    const stopped = Promise.allSettled([workerPool.gracefulShutdown("Asked")]);
    await t.add("task");
    await started;
    allowed.open();
    expect((await t.events.seen("pool:gracefulShutdown")).message).toBe("Asked, at last");
    const forced = workerPool.forcefulShutdown("Now");
    await t.events.seen("pool:forcefulShutdown");
    finish();
    expect(await forced).toMatchObject({ wasSeen: true, forceFailedJobs: expect.any(Array) });
    await stopped;
  });

  test("a worker that ends early stops the pool, unless a middleware replaces it", async () => {
    const t = await setUp(subject);
    const exited = [];
    function poolWorkerPrematureExit(next, { worker, replaceWithNewWorker }) {
      if (exited.push(worker.workerId) === 1) replaceWithNewWorker();
      else next();
    }
    const preset = presetOf({ middleware: { poolWorkerPrematureExit } });
    await t.run({ preset, concurrency: 2, taskList: { task() {} } });
    const [first, second] = [
      await t.events.seen("worker:create"),
      await t.events.seen("worker:create", 2),
    ];
    await first.worker.release();
    await until(() => exited.length === 1);
    await t.add("task");
    await t.events.seen("job:success");
    void second.worker.release();
    await t.events.seen("pool:gracefulShutdown");
    expect(exited).toEqual([first.worker.workerId, second.worker.workerId]);
  });
});

const CONFIG = `
  const { readFileSync } = require("node:fs");
  const loader = (name, extension, more) => ({ name, ...more, worker: { hooks: {
    init(ctx) { ctx[name] = name; },
    loadTaskFromFiles(ctx, event) {
      const file = event.fileDetailsList.find((each) => each.extension === extension);
      if (event.handler || !file) return;
      const text = readFileSync(file.fullPath, "utf8");
      event.handler = () => console.log("RAN", event.taskIdentifier, ctx[name], file.baseName, file.stats.size, text);
    },
  } } });
  module.exports = { plugins: [
    loader("Late", ".txt", { after: ["LoadTaskFromJsPlugin"] }),
    loader("Early", ".first.txt", { before: ["LoadTaskFromJsPlugin"] }),
    { name: "Flush", worker: { middleware: { async poolGracefulShutdown(next) {
      await next();
      await new Promise((resolve) => setTimeout(resolve, 100));
      console.log("RAN the flush");
    } } } },
  ] };`;
const FILES = {
  "graphile.config.js": CONFIG,
  "tasks/mail/only.txt": "hi",
  "tasks/both.txt": "unused",
  "tasks/both.js": "module.exports = () => console.log('RAN both as a module');",
  "tasks/early.first.txt": "one",
  "tasks/early.js": "throw new Error('must not be loaded');",
};

describe.each(FILE_RUNNERS)("a config file's plugins in $name", (subject) => {
  const start = (t, args) => {
    const threads = Object.values(subject.placement).flatMap((count) => [
      "--threads",
      String(count),
    ]);
    return startProcess(process.execPath, [subject.cli, ...flagsFor(t), ...threads, ...args], {
      cwd: tempFolder(FILES),
    });
  };

  test("load tasks before or after the built-in loader, and finish after a signal", async () => {
    const t = await setUp(subject);
    for (const task of ["mail/only", "both", "early"]) await t.add(task);
    const node = start(t, []);
    await node.printed(/RAN early/);
    node.signal("SIGTERM");
    expect((await node.exited).stdout.match(/^RAN.*/gm).toSorted()).toEqual([
      "RAN both as a module",
      "RAN early Early early 3 one",
      "RAN mail/only Late only 2 hi",
      "RAN the flush",
    ]);
  });
});

describe("what a plugin cannot do in Howdah", () => {
  const subject = LIBRARIES[1];
  const files = { "task.js": "module.exports = () => {};" };

  test.each([
    [{ loadTaskFromFiles() {} }, 1, /only from the command's config file.*--threads 0/],
    [
      { startWorker: (_ctx, { tasks }) => void (tasks.task = () => {}) },
      1,
      /replace handlers.*--threads 0/,
    ],
    [{ startWorker: (_ctx, { tasks }) => void (tasks.added = () => {}) }, 0, /not add or remove/],
  ])("is refused (%#)", async (hooks, threads, message) => {
    const t = await setUp(subject);
    await expect(
      t.runOnce({ ...t.taskFiles(files), threads, preset: presetOf({ hooks }) }),
    ).rejects.toThrow(message);
  });

  test.each([
    ["throws", () => Promise.reject(new Error("on purpose"))],
    ["hangs", () => new Promise(() => {})],
  ])(
    "a shutdown middleware that %s does not keep the node running",
    async (_how, poolGracefulShutdown) => {
      const t = await setUp(subject);
      const preset = presetOf({ middleware: { poolGracefulShutdown } });
      const runner = await t.run({ preset, taskList: {}, shutdownTimeout: 500 });
      runner.stop().catch(() => {});
      await expect(runner.promise).resolves.toBeUndefined();
    },
  );

  test("a misspelt hook is named", async () => {
    const t = await setUp(subject);
    await t.utils({ preset: presetOf({ hooks: { preMigrate() {} } }) });
    expect(t.logs.map(({ message }) => message)).toContainEqual(
      expect.stringMatching(/preMigrate.*never called.*"premigrate"/),
    );
  });
});
