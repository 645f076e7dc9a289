import { defineTask } from "howdah";
import { expect, onTestFinished, test } from "vitest";

import { utilsFor } from "../support/application.ts";
import { uniqueName } from "../support/database.ts";
import { testQueue, times } from "../support/queue.ts";
import { LIBRARIES } from "./libraries.ts";

const AWKWARD = [
  `it's "quoted", \\ {a,b} ? ?? :name $1 $$ \n é 🐘`,
  "NULL",
  "2026-01-02T03:04:05.000Z",
  '{"looks_like": "json"}',
  "123",
];

test.each(Object.keys(LIBRARIES))(
  "a transaction of %s adds jobs as a pg client does",
  async (name) => {
    const queue = await testQueue({ schema: uniqueName("a? $1 :b") });
    const utils = await utilsFor(queue);
    const [transaction, close] = await LIBRARIES[name](queue.connectionString);
    onTestFinished(close);
    await queue.query("alter table @schema._private_jobs alter id restart with 9007199254740993");
    const keyed = defineTask("keyed", { jobKeyPath: "snake_case", run() {} });
    const addEach = async (client) => {
      const jobs = [];
      for (const text of AWKWARD) {
        const spec = { jobKey: text, queueName: text, flags: [text], priority: -3, maxAttempts: 2 };
        jobs.push(
          await utils.addJob(text, text, { ...spec, runAt: new Date(2e12), notify: false, client }),
        );
      }
      return jobs;
    };
    const addAll = async (client) => [
      await utils.addJob("plain", undefined, { client }),
      await utils.addJob(keyed, { snake_case: 1, nested_too: ["\0", "\ud800", null] }, { client }),
      ...(await addEach(client)),
      ...(await utils.addJobs(
        AWKWARD.map((text) => ({ identifier: text, payload: [text], flags: [text] })),
        false,
        { client },
      )),
      ...(await utils.addJobs(
        AWKWARD.map((text) => ({ identifier: "bulk", payload: { text }, jobKey: `k${text}` })),
        false,
        { client },
      )),
      ...(await utils.addJobs(
        times(2, (n) => ({ identifier: keyed, payload: { snake_case: `n${n}` } })),
        true,
        { client },
      )),
    ];

    const undone = transaction(async (client) => {
      await addAll(client);
      throw new Error("Undo it");
    });
    await expect(undone).rejects.toThrow("Undo it");
    expect(await queue.count("@schema.jobs")).toBe(0);

    const refused = transaction((client) =>
      utils.addJob("any", "s3cret", { client, jobKey: "k", jobKeyMode: "none" }),
    );
    await expect(refused).rejects.toThrow(/^(?![^]*s3cret)[^]*job_key_mode/);

    const added = await transaction(async (client) => {
      const jobs = await addAll(client);
      expect(await queue.count("@schema.jobs")).toBe(0);
      return jobs;
    });
    const stored = await queue.query(
      `select job.*, identifier as task_identifier
     from unnest($1::bigint[]) with ordinality as given (id, place) join @schema._private_jobs as job using (id)
     join @schema._private_tasks as task on task.id = task_id order by place`,
      [added.map(({ id }) => id)],
    );
    expect(added).toStrictEqual(stored);
    expect(
      added.slice(2, 7).map(({ key, payload, flags }) => [key, payload, ...Object.keys(flags)]),
    ).toEqual(AWKWARD.map((text) => [text, text, text]));
    expect(added.slice(7, 12).map(({ payload }) => payload[0])).toEqual(AWKWARD);
    expect(
      await transaction((client) => utils.signal(added[0].id, AWKWARD[0], 1, { client })),
    ).toBe(true);
    expect(await queue.query("select name, payload from @schema.howdah_signals")).toEqual([
      { name: AWKWARD[0], payload: 1 },
    ]);
  },
);

test.each([
  [{}],
  ["a string"],
  [{ query: "text" }],
  [{ query: async () => 1 }],
  [Promise.resolve()],
])("the client %o is refused, with an object that would do", async (client) => {
  const utils = await utilsFor(await testQueue());
  await expect(utils.addJob("any", {}, { client })).rejects.toThrow(
    "{ query: async (text, values) => ({ rows }) }",
  );
});
