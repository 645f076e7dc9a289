import { readFileSync } from "node:fs";
import { join } from "node:path";

import { runMigrations } from "howdah";
import { expect, test } from "vitest";

import { spawnStock } from "../support/nodes.ts";
import { until } from "../support/wait.ts";
import { example } from "./support.ts";

test("both kinds of node serve a trigger's jobs, and add each tick once", async () => {
  const { db, cwd, startWorker } = example("mixed-fleet");
  await runMigrations(db.options);
  await db.query(readFileSync(join(cwd, "schema.sql"), "utf8"));
  // As if the fleet had been down for five minutes, so that ticks are due without a wait.
  await db.query(`
    insert into @schema._private_known_crontabs (identifier, known_since, last_execution)
    values ('tally_sales', now() - interval '1 day', date_trunc('minute', now()) - interval '5 minutes');
    insert into orders (cents, placed_at) values (1250, now() - interval '3 minutes');

    create table ticks (at text);
    create function note_tick() returns trigger language plpgsql as
      $$ begin insert into ticks values (new.payload #>> '{_cron,ts}'); return null; end $$;
    create trigger note_tick after insert on @schema._private_jobs
      for each row when (new.payload -> '_cron' is not null) execute function note_tick()`);
  const column = async (sql) => (await db.query(sql)).map((row) => Object.values(row)[0]);

  await Promise.all([
    startWorker("--jobs", "2"),
    spawnStock(db, ["--jobs", "2"], { cwd }).printed(/looking for jobs/),
  ]);
  await until(async () => {
    await db.query("insert into orders (cents) select generate_series(1, 10)");
    return (await column("select distinct written_by like 'howdah-%' from receipts")).length === 2;
  });
  await until(async () => (await column("select minute from sales_by_minute")).length >= 5);
  await until(async () => (await db.jobs()).length === 0);

  expect(await column("select order_id from receipts order by 1")).toEqual(
    await column("select id from orders order by 1"),
  );
  expect(await column("select body from receipts where order_id = 1")).toEqual(["Order 1: $12.50"]);
  expect(await column("select cents from sales_by_minute")).toContain("1250");
  expect(await column("select distinct count(*) from ticks group by at")).toEqual(["1"]);
});
