// No setting that graphile-worker reads is ignored in silence, and what it takes as not given, so do we.
import { join } from "node:path";

import pg from "pg";
import { describe, expect, onTestFinished, test, vi } from "vitest";

import { application } from "../support/application.ts";
import { projectFile, tempFolder } from "../support/files.ts";
import { startProcess } from "../support/nodes.ts";
import { until } from "../support/wait.ts";
import { LIBRARIES, recordingTask, setUp } from "./subjects.ts";

const [STOCK, HOWDAH] = LIBRARIES;
const TASKS = { "tasks/task.js": "module.exports = () => {};" };
const once = (cli, cwd, env) =>
  startProcess(process.execPath, [cli, "--once"], { cwd, env }).exited;

describe.each([
  {
    name: "graphile-worker 0.17",
    cli: projectFile("node_modules/graphile-worker-017/dist/cli.js"),
  },
  HOWDAH,
])("the older config files in $name", ({ cli }) => {
  test.each([
    [".graphile-workerrc", (settings) => settings],
    [".config/graphile-workerrc.json", (settings) => settings],
    ["graphile-worker.config.js", (settings) => `module.exports = ${settings}`],
    ["package.json", (settings) => `{ "graphile-worker": ${settings} }`],
  ])("%s sets the schema, also from a folder above", async (name, write) => {
    const t = await setUp(cli === HOWDAH.cli ? HOWDAH : STOCK);
    await t.add("task");
    const root = tempFolder({
      [name]: write(JSON.stringify({ schema: t.schema, pollInterval: "500" })),
      "app/package.json": '{ "dependencies": { "graphile-worker": "*" } }',
      "app/tasks/task.js": TASKS["tasks/task.js"],
    });
    expect(await once(cli, join(root, "app"), { DATABASE_URL: t.connectionString })).toMatchObject({
      code: 0,
    });
    expect(await t.jobs()).toEqual([]);
  });
});

test.each([
  [{ ".graphile-workerrc.yml": "schema: shop" }, 1, /graphile-workerrc.yml.*graphile.config.js/],
  [{ ".graphile-workerrc": '{ "concurrentJobs": -1 }' }, 1, /workerrc: concurrentJobs must be/],
  [
    { ".graphile-workerrc": '{ "connectionString": "x" }' },
    0,
    /workerrc: connectionString is not read/,
  ],
  [
    { "graphile.config.js": "module.exports = { worker: { colour: 1 } }" },
    0,
    /worker.colour is not an option/,
  ],
  [
    { "graphile.config.coffee": "module.exports =\n  worker: {}" },
    1,
    /config file .*graphile.config.coffee/,
  ],
])("Howdah names what it cannot use of %j", async (files, code, message) => {
  const t = await setUp(HOWDAH);
  const env = { DATABASE_URL: t.connectionString, GRAPHILE_WORKER_SCHEMA: t.schema };
  const result = await once(HOWDAH.cli, tempFolder({ ...TASKS, ...files }), env);
  expect([result.code, result.stdout + result.stderr]).toEqual([
    code,
    expect.stringMatching(message),
  ]);
});

test("Howdah names the database that it assumes", async () => {
  const t = await setUp(HOWDAH);
  const { hostname, port, username } = new URL(t.connectionString);
  const env = {
    DATABASE_URL: "",
    PGDATABASE: "",
    PGHOST: hostname,
    PGPORT: port,
    PGUSER: username,
  };
  const child = startProcess(process.execPath, [HOWDAH.cli, "--once", "--no-migrate"], {
    cwd: tempFolder(TASKS),
    env,
  });
  expect((await child.exited).stdout).toMatch(new RegExp(`database ."${username}." is assumed`));
});

describe.each(LIBRARIES)("settings in $name", (subject) => {
  const { lib } = subject;

  test.each(["graphile-worker", "howdah"])(
    "a config that spreads the WorkerPreset of %s",
    async (source) => {
      const t = await setUp(subject);
      await t.add("task");
      const cwd = application({
        ...TASKS,
        "graphile.config.mjs": `import { WorkerPreset } from "${source}";
        export default { ...WorkerPreset, worker: { ...WorkerPreset.worker, schema: "${t.schema}" } };`,
      });
      expect(await once(subject.cli, cwd, { DATABASE_URL: t.connectionString })).toMatchObject({
        code: 0,
      });
      expect(await t.jobs()).toEqual([]);
    },
  );

  test("WorkerPreset holds the defaults", () => {
    expect(lib.WorkerPreset.worker).toMatchObject({
      ...{ schema: "graphile_worker", pollInterval: 2_000, concurrentJobs: 1, maxPoolSize: 10 },
      ...{ preparedStatements: true, useNodeTime: false, gracefulShutdownAbortTimeout: 5_000 },
      ...{ minResetLockedInterval: 480_000, maxResetLockedInterval: 600_000 },
      ...{ taskDirectory: `${process.cwd()}/tasks`, crontabFile: `${process.cwd()}/crontab` },
    });
    expect(lib.WorkerPreset.worker.logger.info).toBeTypeOf("function");
  });

  const OPTIONS =
    `maxPoolSize pgPool noPreparedStatements forbiddenFlags events useNodeTime preset pollInterval
    minResetLockedInterval maxResetLockedInterval gracefulShutdownAbortTimeout concurrency taskDirectory crontab
    crontabFile parsedCronItems workerId`.split(/\s+/);

  test.each([
    ["null", Object.fromEntries(OPTIONS.map((key) => [key, null]))],
    ["undefined", Object.fromEntries(OPTIONS.map((key) => [key, undefined]))],
    [
      "empty",
      {
        taskDirectory: "",
        crontab: "",
        forbiddenFlags: "",
        noPreparedStatements: "",
        useNodeTime: "",
        pgPool: "",
      },
    ],
    ["not a number", { maxPoolSize: NaN, gracefulShutdownAbortTimeout: NaN }],
    ["text", { maxPoolSize: "3", pollInterval: "500", concurrency: "2" }],
    ["an application's own", { region: "eu" }],
  ])("options that are %s", async (_kind, options) => {
    const t = await setUp(subject);
    await t.add("task");
    vi.spyOn(console, "warn").mockImplementationOnce(() => {});
    await t.run({ ...options, taskList: { task() {}, absent: undefined } });
    await until(async () => (await t.jobs()).length === 0);
  });

  test("an empty connectionString is none beside a pool, and does not fall back to DATABASE_URL", async () => {
    const t = await setUp(subject);
    await t.add("task");
    expect(
      await t.runOnce({ connectionString: "", pgPool: t.ownPool(), taskList: { task() {} } }),
    ).toEqual([]);
    const env = { DATABASE_URL: t.connectionString, PGHOST: "", PGDATABASE: "" };
    const child = startProcess(process.execPath, [subject.cli, "-c", "", "--schema-only"], { env });
    expect(await child.exited).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("DATABASE_URL"),
    });
  });

  test.each([null, undefined, "", 0, NaN, false])(
    "a spec of %j values gives the defaults",
    async (blank) => {
      const t = await setUp(subject);
      const utils = await t.utils();
      const keys = [
        "queueName",
        "runAt",
        "priority",
        "maxAttempts",
        "jobKey",
        "jobKeyMode",
        "flags",
      ];
      const job = await utils.addJob(
        "task",
        undefined,
        Object.fromEntries(keys.map((key) => [key, blank])),
      );
      const defaults = {
        payload: {},
        job_queue_id: null,
        priority: 0,
        max_attempts: 25,
        key: null,
        flags: null,
      };
      expect(job).toMatchObject(defaults);
      expect(
        await utils.rescheduleJobs([job.id], { runAt: blank, maxAttempts: blank }),
      ).toMatchObject([{ ...defaults, run_at: job.run_at }]);
    },
  );

  test("a spec takes a date of another library, and a number for a key", async () => {
    const utils = await (await setUp(subject)).utils();
    const date = new Date("2101-01-01Z");
    const runAt = { toISOString: () => date.toISOString(), valueOf: () => date.getTime() };
    expect(await utils.addJob("task", {}, { runAt, jobKey: 7 })).toMatchObject({
      run_at: date,
      key: "7",
    });
  });

  test("a wrapper of a pool serves the utilities", async () => {
    const t = await setUp(subject, { install: false });
    const pool = t.ownPool();
    const pgPool = {
      options: {},
      connect: () => pool.connect(),
      listeners: (name) => pool.listeners(name),
    };
    await lib.addJobAdhoc({ ...t.unconnected, pgPool }, "task", {});
    expect(await t.jobs()).toHaveLength(1);
    const ran = lib.runOnce({ ...t.unconnected, pgPool, taskList: { task() {} } });
    if (subject === HOWDAH)
      await expect(ran).rejects.toThrow(/pgPool does not say in its options how it connects/);
    else await ran;
  });

  test("making utilities for one add takes one connection", async () => {
    const t = await setUp(subject);
    const connect = vi.spyOn(pg.Client.prototype, "connect");
    onTestFinished(() => connect.mockRestore());
    const utils = await t.utils();
    await utils.migrate();
    await utils.addJob("task", {});
    expect(connect).toHaveBeenCalledTimes(1);
  });

  test("a known queue's name needs no await, and helpers.debug is there", async () => {
    const t = await setUp(subject);
    await t.add("task", {}, { queueName: "q" });
    const names = [];
    async function task(_payload, helpers) {
      names.push(await helpers.getQueueName(), helpers.getQueueName());
      helpers.debug("a note");
    }
    expect(await t.runOnce({ taskList: { task } })).toEqual([]);
    expect(names).toEqual(["q", "q"]);
    expect(t.logs).toContainEqual(expect.objectContaining({ level: "debug", message: "a note" }));
  });

  test("a list of cron items beats a file, and an unusable DATABASE_URL does not matter beside a pool", async () => {
    const t = await setUp(subject);
    vi.stubEnv("DATABASE_URL", "prisma://elsewhere");
    onTestFinished(() => void vi.unstubAllEnvs());
    const parsedCronItems = lib.parseCrontab("0 0 1 1 * task");
    await t.run({
      connectionString: undefined,
      pgPool: t.ownPool(),
      taskList: { task() {} },
      parsedCronItems,
      crontabFile: "none",
    });
    await until(() =>
      t.query("select from @schema._private_known_crontabs").then((rows) => rows.length),
    );
  });

  test("pool:listen:connecting comes before run() resolves", async () => {
    const t = await setUp(subject);
    await t.run({ taskList: { task() {} } });
    expect(t.events.names()).toContain("pool:listen:connecting");
  });

  test("under fake timers a cron item fires at its tick, and a later job at its time", async () => {
    const t = await setUp(subject);
    const { task, payloads } = recordingTask();
    const { setTimeout: realTimeout } = globalThis;
    const eventually = async (condition) => {
      for (let tries = 0; tries < 1_000 && !condition(); tries++) {
        await new Promise((resolve) => realTimeout(resolve, 10));
      }
    };
    vi.useFakeTimers({
      now: new Date("2031-01-01T03:58:30Z"),
      toFake: ["Date", "setTimeout", "clearTimeout", "setInterval", "clearInterval"],
    });
    try {
      const runner = await t.run({
        useNodeTime: true,
        crontab: "0 4 * * * task",
        taskList: { task },
      });
      await runner.addJob("task", { isLater: true }, { runAt: new Date("2031-01-01T04:00:30Z") });
      await eventually(() => t.events.names().includes("cron:started"));
      for (const [seconds, count] of [
        [31, 0],
        [60, 1],
        [40, 1],
        [3, 2],
      ]) {
        await new Promise((resolve) => realTimeout(resolve, 200));
        await vi.advanceTimersByTimeAsync(1_000 * seconds);
        await eventually(() => payloads.length >= count);
        expect(payloads.length).toBeGreaterThanOrEqual(count);
      }
      await runner.stop();
    } finally {
      vi.useRealTimers();
    }
    expect(payloads).toMatchObject([
      { _cron: { ts: "2031-01-01T04:00:00.000Z" } },
      { isLater: true },
    ]);
    expect(t.logs.filter(({ level }) => level === "error" || level === "warning")).toEqual([]);
  });
});

test("Howdah follows changes to the array of cron items", async () => {
  const t = await setUp(HOWDAH);
  const { task, payloads } = recordingTask();
  const parsedCronItems = [];
  await t.run({ taskList: { task }, parsedCronItems, leaseTimeout: "2s" });
  parsedCronItems.push(...HOWDAH.lib.parseCronItems([{ task: "task", match: "* * * * * *" }]));
  await until(() => payloads.length > 0);
});

test("in Howdah, extending a WorkerPreset undoes neither an earlier preset nor TypeScript tasks", async () => {
  const t = await setUp(HOWDAH);
  const folder = tempFolder({
    "a.ts": "export default () => {};",
    "b.cts": "export default () => {};",
    "c.sh": "#!/bin/sh",
  });
  const plugin = { name: "Some", worker: { hooks: { init() {} } } };
  const bases = [STOCK.lib.WorkerPreset, { worker: { schema: "mine" } }, HOWDAH.lib.WorkerPreset];
  const preset = { name: "Mine", extends: bases, plugins: [false, plugin] };
  const loaded = await HOWDAH.lib.getTasks(
    { logger: t.logger, executableTasks: false, preset },
    folder,
  );
  expect([Object.keys(loaded.tasks), loaded.compiledSharedOptions.workerSchema]).toEqual([
    ["a", "b"],
    "mine",
  ]);
});
