// A workflow that uses every kind of step, and leaves in the tables of ledger.sql what it really did.
import { defineTask, defineWorkflow } from "howdah";

const PARTS = [1, 2, 3, 4];

const NOTE_RUN = `
  insert into chaos_step_runs
  select $1, exists (select from graphile_worker.howdah_steps where job_id = $2 and name = 'look'),
         exists (select from graphile_worker._private_jobs where id = $2 and locked_by = $3)`;

const write = (client, flow, step, value) =>
  client
    .query("insert into chaos_writes values ($1, $2, $3)", [flow, step, value])
    .then(() => value);

export const part = defineTask("part", { backoff: "fast", run: ({ n }) => n * n });

export const approve = defineTask("approve", {
  backoff: "fast",
  run: ({ id }, { completeInTransaction }) =>
    completeInTransaction(async (client) => {
      await client.query("select graphile_worker.howdah_signal($1, 'approved', '100')", [id]);
    }),
});

export const flow = defineWorkflow("flow", {
  backoff: "fast",
  async run({ flow }, { step, job, query }) {
    await step.run("look", () => query(NOTE_RUN, [flow, job.id, job.locked_by]).then(() => 1));
    await step.transaction("first", (client) => write(client, flow, "first", 0));
    const [squares, approval] = await Promise.all([
      step.map(
        "parts",
        part,
        PARTS.map((n) => ({ n })),
      ),
      step.waitForSignal("approved"),
      step.call("ask", approve, { id: job.id }),
      step.sleep("nap", 100),
    ]);
    const sum = squares.reduce((total, square) => total + square, approval);
    await step.transaction("last", (client) => write(client, flow, "last", sum));
  },
});
