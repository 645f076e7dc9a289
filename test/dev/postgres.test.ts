import pg from "pg";
import { expect, onTestFinished, test } from "vitest";

import { startPostgres } from "../../dev/postgres.ts";
import { until } from "../support/wait.ts";
import { startScript } from "./support.ts";

async function query(url, sql) {
  const client = new pg.Client(url);
  await client.connect();
  try {
    return (await client.query(sql)).rows;
  } finally {
    await client.end();
  }
}

test("keeps its port, settings and data over a stop, and recovers from a crash", async () => {
  const server = await startPostgres({ settings: { work_mem: "7MB" } });
  onTestFinished(() => server.remove());
  // Recovery empties an unlogged table, and a clean restart does not.
  await query(server.url, "create table logged as select; create unlogged table other as select");
  const state = () =>
    query(
      server.url,
      `select (select count(*)::int from logged) as logged,
         (select count(*)::int from other) as unlogged,
         current_setting('work_mem') as memory, current_setting('server_encoding') as encoding`,
    );

  await server.stop();
  await expect(state()).rejects.toMatchObject({ code: "ECONNREFUSED" });
  await server.start();
  expect(await state()).toEqual([{ logged: 1, unlogged: 1, memory: "7MB", encoding: "UTF8" }]);

  await server.crash();
  await server.start();
  expect(await state()).toEqual([{ logged: 1, unlogged: 0, memory: "7MB", encoding: "UTF8" }]);
});

test("says why the server did not start", async () => {
  await expect(startPostgres({ settings: { no_such_setting: "1" } })).rejects.toThrow(
    /did not start.*no_such_setting/s,
  );
});

test.each([
  ["return", 3],
  ["throw", 1],
  ["SIGINT", "SIGINT"],
  ["SIGKILL", "SIGKILL"],
])("leaves nothing behind when its owner ends by %s", async (ending, status) => {
  const owner = startScript("test/dev/fixtures/abandon-postgres.ts", { args: [ending] });

  expect(await owner.ended).toBe(status);
  await until(() => owner.leftovers().length === 0);
  const [url] = owner.output().match(/postgres:\/\/\S+/);
  await expect(query(url, "select")).rejects.toMatchObject({ code: "ECONNREFUSED" });
});
