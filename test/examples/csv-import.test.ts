import { symlinkSync } from "node:fs";
import { join } from "node:path";

import { expect, onTestFinished, test } from "vitest";

import { tempFolder, writeFiles } from "../support/files.ts";
import { times } from "../support/queue.ts";
import { until } from "../support/wait.ts";
import { example } from "./support.ts";

const HEADER = "sensor,taken_at,value\r\n";
const ROWS = 20_000;
// A byte-order mark, wide characters and quoted line ends all shift a careless offset.
const SENSOR = 'Küche, "Süd"\n';
const row = (value) => `"${SENSOR.replaceAll('"', '""')}",2026-01-01T00:00:00Z,${value}\r\n`;
const LARGE_FILE = `\uFEFF${HEADER}${times(ROWS, row).join("")}`;

async function importService(files) {
  const folder = tempFolder(files);
  const variables = { UPLOAD_FOLDER: join(folder, "uploads"), WEBHOOK_SECRET: "open-sesame" };
  const { db, startServer, startWorker } = example("csv-import", variables);
  const request = await startServer({ authorization: "Bearer open-sesame" });
  return {
    db,
    folder,
    request,
    startWorker: () => startWorker("--lease-timeout", "1s"),
    announce: async (file) => (await request("/uploaded", { file })).body.status,
    statusOnce: (path, isReached) =>
      until(async () => {
        const { body } = await request(path);
        return isReached(body) && body;
      }),
  };
}

/** Makes an import's last batch wait in the database, until `release`. */
async function holdLastBatch(db) {
  const holder = await db.pool.connect();
  onTestFinished(() => holder.release(true));
  await holder.query(`
    select pg_advisory_lock(1);
    create function hold() returns trigger language plpgsql as
      'begin perform pg_advisory_xact_lock(1); return new; end';
    create trigger hold before insert on readings
      for each row when (new.value = ${ROWS - 1}) execute function hold()`);
  return {
    reached: () =>
      until(async () =>
        (await db.connections()).some(
          ({ query, state }) => state === "active" && query.includes("into readings"),
        ),
      ),
    release: () => holder.query("select pg_advisory_unlock(1)"),
  };
}

test("an import reports progress, and after a kill resumes with each row once", async () => {
  const { db, announce, startWorker, statusOnce } = await importService({
    "uploads/large.csv": LARGE_FILE,
  });
  const hold = await holdLastBatch(db);
  const worker = await startWorker();

  const path = await announce("large.csv");
  const midway = await statusOnce(path, ({ progress }) => progress?.percent > 50);
  expect(midway).toMatchObject({ state: "waiting", rows: 0 });
  expect(midway.progress.percent).toBeLessThan(100);

  await hold.reached();
  worker.signal("SIGKILL");
  await worker.exited;
  await hold.release();
  await startWorker();

  expect(await statusOnce(path, ({ state }) => state === "completed")).toMatchObject({
    rows: ROWS,
  });
  expect(
    await db.query(
      "select sensor, count(*)::integer as rows, count(distinct value)::integer as values from readings group by 1",
    ),
  ).toEqual([{ sensor: SENSOR, rows: ROWS, values: ROWS }]);

  await until(async () => (await db.jobs()).length === 0);
  expect(await announce("large.csv")).toBe(path);
  expect(await db.jobs()).toEqual([]);
});

test("the webhook takes only files in its folder, and a bad one fails without retries", async () => {
  const badFiles = {
    "header.csv": ["name,age\r\n", /begin with sensor,taken_at,value/],
    "utf16.csv": [Buffer.from(`\uFEFF${HEADER}`, "utf16le"), /must be UTF-8/],
    "value.csv": [HEADER + row("warm"), /invalid input syntax/],
    "quote.csv": [`${HEADER}"${"x".repeat(100_000)}`, /Max Record Size/],
    "commas.csv": [HEADER + ",".repeat(100_000), /Max Record Size/],
    "changed.csv": [HEADER, /has changed/],
  };
  const { db, folder, request, announce, startWorker, statusOnce } = await importService({
    "private.csv": HEADER + row(1),
    "uploads/folder.csv/inner.csv": HEADER,
    ...Object.fromEntries(
      Object.entries(badFiles).map(([name, [content]]) => [`uploads/${name}`, content]),
    ),
  });
  const outside = join(folder, "private.csv");
  symlinkSync(outside, join(folder, "uploads/link.csv"));

  for (const file of [
    "../private.csv",
    outside,
    "link.csv",
    "folder.csv",
    "absent.csv",
    "a\0.csv",
  ]) {
    expect((await request("/uploaded", { file })).code, file).toBe(422);
  }
  for (const headers of [{}, { authorization: "Bearer wrong" }]) {
    expect((await request("/uploaded", { file: "value.csv" }, headers)).code).toBe(401);
  }
  expect(await db.jobs()).toEqual([]);

  const paths = await Promise.all(Object.keys(badFiles).map(announce));
  writeFiles(folder, { "uploads/changed.csv": HEADER + row(1) });
  await startWorker();

  for (const [index, [, reason]] of Object.values(badFiles).entries()) {
    const status = await statusOnce(paths[index], ({ error }) => error !== null);
    expect(status).toMatchObject({
      state: "failed",
      rows: 0,
      error: expect.stringMatching(reason),
    });
  }
});
