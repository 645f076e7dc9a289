import { EventEmitter } from "node:events";

import * as stock from "graphile-worker-018";
import * as howdah from "howdah";
import pg from "pg";
import { onTestFinished } from "vitest";

import { projectFile, tempFolder } from "../support/files.ts";
import { HOWDAH_CLI } from "../support/nodes.ts";
import { gate, until } from "../support/wait.ts";
import { testDatabase } from "../support/database.ts";
import { installedSchema } from "./database.ts";

/** For `describe.each`: the reference, and what must behave like it. */
export const LIBRARIES = [
  {
    name: "graphile-worker",
    lib: stock,
    cli: projectFile("node_modules/graphile-worker-018/dist/cli.js"),
    placement: {},
  },
  { name: "Howdah", lib: howdah, cli: HOWDAH_CLI, placement: { threads: 0 } },
];

/** The same, for tests whose tasks are files, which Howdah can also run in threads. */
export const FILE_RUNNERS = [
  ...LIBRARIES,
  { ...LIBRARIES[1], name: "Howdah in threads", placement: { threads: 2 } },
];

/** An emitter that remembers what it emitted. */
class EventRecorder extends EventEmitter {
  emitted = [];

  emit(name, payload) {
    this.emitted.push({ name, payload });
    return super.emit(name, payload);
  }

  names = (pattern = /./) =>
    this.emitted.map(({ name }) => name).filter((name) => pattern.test(name));

  payloads = (name) =>
    this.emitted.filter((event) => event.name === name).map(({ payload }) => payload);

  /** Waits for the event's nth occurrence, and returns its payload. */
  seen = (name, nth = 1) => until(() => this.payloads(name)[nth - 1], 10_000);
}

/** A private schema, installed by the subject, and the means to run the subject on it. */
export async function setUp({ lib, placement }, { install = true } = {}) {
  const db = install ? await installedSchema(lib) : testDatabase();
  const logs = [];
  const logger = new lib.Logger((scope) => (level, message, meta) => {
    logs.push({ level, message, meta, scope });
  });
  const events = new EventRecorder();
  const unconnected = { schema: db.schema, logger, events, noHandleSignals: true };
  const options = { ...unconnected, connectionString: db.connectionString };

  /** Waits until no job is locked: graphile-worker may write a result after it has reported it. */
  const settled = () =>
    until(async () => {
      const jobs = await db.jobs();
      return jobs.every((job) => job.locked_at === null) && jobs;
    }, 10_000);

  return {
    ...db,
    options,
    unconnected,
    logger,
    logs,
    events,
    settled,
    /** Options for running these task files where the subject runs them. */
    taskFiles: (files) => ({ taskDirectory: tempFolder(files), ...placement }),

    async add(task, payload = {}, spec = {}) {
      const { queueName, runAt, maxAttempts, jobKey, priority, flags } = spec;
      const [job] = await db.query(
        "select * from @schema.add_job($1, $2, $3, $4, $5, $6, $7, $8)",
        [
          task,
          JSON.stringify(payload),
          ...[queueName, runAt, maxAttempts, jobKey, priority, flags],
        ],
      );
      return job;
    },

    /** Runs what is runnable, and returns the jobs that remain. */
    async runOnce(more, ...overrides) {
      await lib.runOnce({ ...options, ...more }, ...overrides);
      return settled();
    },

    async run(more, ...overrides) {
      const runner = await lib.run({ ...options, ...more }, ...overrides);
      onTestFinished(async () => {
        await runner.kill();
        await runner.promise.catch(() => {});
      });
      return runner;
    },

    async utils(more = {}) {
      const utils = await lib.makeWorkerUtils({ ...db.options, logger, ...more });
      onTestFinished(() => utils.release());
      return utils;
    },

    /** A pool such as an application would own. */
    ownPool() {
      const pool = new pg.Pool({ connectionString: db.connectionString });
      pool.on("error", () => {});
      pool.on("connect", (client) => client.on("error", () => {}));
      onTestFinished(() => pool.end());
      return pool;
    },
  };
}

/** A task that runs until the test calls `finish`. `started` gives its helpers. */
export function heldTask() {
  const [start, end] = [gate(), gate()];
  onTestFinished(() => end.open());
  return {
    task(_payload, helpers) {
      start.open(helpers);
      return end.opened;
    },
    started: start.opened,
    finish: end.open,
  };
}

/** A task that keeps the payloads that it is given. */
export function recordingTask() {
  const payloads = [];
  return { payloads, task: (payload) => void payloads.push(payload) };
}

export const inHours = (hours) => new Date(Date.now() + hours * 3_600_000);
