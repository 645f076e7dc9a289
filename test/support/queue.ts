import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";

import { runMigrations } from "howdah";

import { testDatabase } from "./database.ts";
import { projectFile, tempFolder } from "./files.ts";
import { fingerprintOf, keepAsSpare, spareSchemas } from "./spare-schemas.ts";
import { until } from "./wait.ts";

/** Holds `act`, the task whose payload says what it does. */
export const FIXTURE_TASKS = projectFile("test/fixtures/tasks");

async function ordinarySchema() {
  const spare = spareSchemas.pop();
  let fingerprint = spare?.fingerprint;
  const db = testDatabase({
    schema: spare?.schema,
    keeps: async () => fingerprint && keepAsSpare(db, fingerprint),
  });
  if (!spare) await runMigrations(db.options);
  fingerprint ??= await fingerprintOf(db);
  return db;
}

/**
 * An installed schema, with a journal in which `act` jobs record what really ran. One that `isFresh` has a name that
 * no earlier test had, for what outlives its rows: statistics, or keys in Redis.
 */
export async function testQueue({ install = runMigrations, isFresh = false, ...where } = {}) {
  const isOrdinary = !isFresh && install === runMigrations && Object.keys(where).length === 0;
  const db = isOrdinary ? await ordinarySchema() : testDatabase(where);
  const folder = tempFolder({ journal: "" });
  if (!isOrdinary) await install(db.options);

  const journal = (event?, name?) =>
    readFileSync(join(folder, "journal"), "utf8")
      .split("\n")
      .slice(0, -1)
      .map((line) => JSON.parse(line))
      .filter((entry) => (event ?? entry.event) === entry.event)
      .filter((entry) => (name ?? entry.name) === entry.name);

  /** Adds jobs in one statement. What is not a part of the spec goes into the payload. */
  const add = (...jobs) => {
    const specs = jobs.flat().map((job) => {
      const { task = "act", queue, runAt, maxAttempts, key, priority, flags, ...rest } = job;
      return {
        identifier: task,
        payload: job.payload ?? { journal: folder, ...rest },
        queue_name: queue,
        run_at: runAt,
        max_attempts: maxAttempts,
        job_key: key,
        priority,
        flags,
      };
    });
    return db.query(
      `select * from @schema.add_jobs(array(
         select spec from json_populate_recordset(null::@schema.job_spec, $1) as spec))`,
      [JSON.stringify(specs)],
    );
  };

  const count = async (from) => (await db.query(`select count(*)::integer from ${from}`))[0].count;

  return {
    ...db,
    add,
    /** A payload for `act`. */
    acting: (fields) => ({ journal: folder, ...fields }),
    count,
    journal,
    names: (event) => journal(event).map((entry) => entry.name),
    /** Waits for the named job's event, and returns it. */
    seen: (event, name?, times = 1) => until(() => journal(event, name)[times - 1]),
    /** Lets go the jobs that have this `waitFor` or `spinUntil`. */
    open: (gate) => writeFileSync(join(folder, gate), ""),
    drained: (timeout?) => until(async () => (await count("@schema._private_jobs")) === 0, timeout),
    locks: async () =>
      (await count("@schema._private_jobs where locked_at is not null")) +
      (await count("@schema._private_job_queues where locked_at is not null")),
  };
}

export const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));

/** The greatest number of the journal's jobs that were running at one moment. */
export function peakConcurrency(entries) {
  let [running, peak] = [0, 0];
  for (const { event } of entries.toSorted((a, b) => a.at - b.at)) {
    running += { start: 1, end: -1 }[event] ?? 0;
    peak = Math.max(peak, running);
  }
  return peak;
}
