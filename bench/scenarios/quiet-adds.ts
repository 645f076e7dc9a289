import pg from "pg";

import { nowMs } from "../clock.ts";
import { howdah } from "../engines/howdah.ts";
import type { SharedQueue } from "../engines/shared-schema.ts";
import { formatCount } from "../report/figure.ts";
import { enter, type Sample, type Scenario, type Trial } from "./scenario.ts";

const CONNECTIONS = 32;
const CALLS = {
  howdah: "howdah_add_job('empty', $1, notify => false)",
  add_job: "add_job('empty', $1)",
};

/** Transactions that notify commit one at a time. Both functions are those of a schema that Howdah installed. */
export const addQuietly: Scenario = {
  name: "add-quietly",
  unit: "jobs/s",
  plan({ quick }) {
    const count = quick ? 320 : 16_000;
    return {
      description: `${CONNECTIONS} connections add ${formatCount(count)} jobs, each in a transaction of its own`,
      entrants: Object.entries(CALLS).map(([label, call]) =>
        enter(howdah, (queue, trial) => measure(queue, trial, call, count), {
          label,
          description: call,
        }),
      ),
    };
  },
};

async function measure(
  queue: SharedQueue,
  { database }: Trial,
  call: string,
  count: number,
): Promise<Sample> {
  await queue.prepare();
  const clients = Array.from({ length: CONNECTIONS }, () => new pg.Client(database.url));
  const statement = { name: "add", text: `select id from ${queue.table.schema}.${call}` };
  let added = 0;
  const addUpTo = (end: number): Promise<unknown> =>
    Promise.all(
      clients.map(async (client) => {
        while (added < end) await client.query({ ...statement, values: [{ n: added++ }] });
      }),
    );
  try {
    await Promise.all(clients.map((client) => client.connect()));
    await addUpTo(count / 10);
    const began = nowMs();
    await addUpTo(added + count);
    const elapsedMs = nowMs() - began;
    const stored = await queue.countUnfinished();
    if (stored !== added) throw new Error(`${added} jobs were added, but ${stored} were stored`);
    return { value: (1000 * count) / elapsedMs, details: { elapsedMs } };
  } finally {
    await Promise.all(clients.map((client) => client.end()));
  }
}
