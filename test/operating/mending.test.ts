import { defineTask, defineWorkflow } from "howdah";
import { expect, onTestFinished, test } from "vitest";

import { times } from "../support/queue.ts";
import { gate, until } from "../support/wait.ts";
import { operated, work } from "./support.ts";

const patient = (name, run = work) => defineTask(name, { run, backoff: () => "1h" });

test("status names each problem with a command that mends it", async () => {
  const hang = ({ hangs }, { abortSignal }) =>
    hangs && new Promise((_, reject) => abortSignal.addEventListener("abort", reject));
  const { queue, utils, command, api } = await operated({
    taskList: { work, hang, "it's": work },
    leaseTimeout: "2s",
  });
  await utils.pause({ task: "it's" });
  await queue.add(
    { task: "hang", queue: "q", payload: { hangs: true } },
    { task: "hang", queue: "q" },
    { task: "it's" },
    times(2, () => ({ task: "wrok" })),
    { task: "work", runAt: "2999-01-01" },
  );
  await until(async () => (await utils.getJob("1")).state === "running");
  await queue.query(`
    update @schema._private_jobs set locked_at = now() - interval '3h' where id = 1;
    update @schema._private_jobs set locked_at = now() - interval '1h', locked_by = 'pool-1', run_at = now() where id = 6`);
  // Its lock is made young again, which must not hide its age.
  await until(() =>
    queue.count("@schema._private_jobs where locked_at > now() - interval '1 min'"),
  );
  expect((await api("overview")).longRuns).toMatchObject([{ id: "1", queueName: "q", heldUp: 1 }]);
  expect((await command("job", "1")).stdout).toMatch(/startedAt .*3h ago/);

  const { stdout } = await command("status");
  expect(stdout).toContain('Job 1 of "hang" started 3h ago, and holds up the queue "q"');
  const cures = stdout.match(/(?<=: howdah ).*/g);
  expect(cures).toEqual([
    "resume --task 'it'\\''s'",
    "reschedule --task wrok --to-task work",
    "unlock pool-1",
    "cancel 1",
  ]);
  await command("resume", "--task", "it's");
  for (const cure of cures.slice(1)) await command(...cure.split(" "));
  await queue.drained();
});

test("a workflow that has begun stays with its task", async () => {
  const flow = defineWorkflow("flow", {
    async run(_, { step }) {
      await step.run("first", () => 1);
      throw new Error("Down");
    },
    backoff: () => "1h",
  });
  const { queue, api, failures } = await operated({ taskList: { flow } });
  await queue.add({ task: "flow" }, { task: "flow", runAt: "2999-01-01" });
  await failures(1);
  expect((await api("jobs/1/reschedule", { toTask: "new" })).error).toContain("part of a workflow");
  expect(await api("jobs/reschedule", { task: "flow", toTask: "new" })).toMatchObject({ count: 1 });
  expect((await api("jobs?task=new")).jobs).toMatchObject([{ id: "2", state: "scheduled" }]);
});

test("a retry by filter leaves out other tasks, jobs that never failed, and those that were replaced", async () => {
  const replaced = gate();
  const slow = async (payload) => {
    if (payload.isSlow) await replaced.opened;
    work(payload);
  };
  const { queue, utils, api, command, failures } = await operated({
    taskList: { a: patient("a", slow), b: patient("b") },
  });
  const { id } = await utils.addJob("a", { error: "HTTP 500", isSlow: true }, { jobKey: "k" });
  await until(async () => (await utils.getJob(id)).state === "running");
  await utils.addJob("a", {}, { jobKey: "k", runAt: new Date("2999-01-01") });
  replaced.open();
  await queue.add(["a", "b"].map((task) => ({ task, payload: { error: "HTTP 404" } })));
  await failures(3);

  const count = async (filter) => (await api("jobs/retry", { ...filter, dryRun: true })).count;
  const { groups } = await api("errors");
  expect(await Promise.all(groups.map(({ errorGroup }) => count({ errorGroup })))).toEqual([1, 1]);
  expect([await count({ task: "a" }), await count({ task: "a", state: "scheduled" })]).toEqual([
    1, 2,
  ]);
  expect((await command("retry", "--task", "bb")).stderr).toContain('Did you mean "b"?');
});

test("a change by filter passes over a job that was replaced meanwhile, and holds none while it waits", async () => {
  const { queue, utils, api } = await operated();
  const runAt = new Date("2999-01-01");
  for (const jobKey of ["a", "b", "c"]) await utils.addJob("work", { v: "old" }, { jobKey, runAt });
  const cancelled = await utils.withPgClient(async (client) => {
    await client.query("begin");
    const [{ pid }] = (await client.query("select pg_backend_pid() as pid")).rows;
    await utils.addJob("work", { v: "new" }, { jobKey: "b", runAt, client });
    const cancelling = api("jobs/cancel", { payload: "v=old" });
    await until(() => queue.count(`pg_stat_activity where ${pid} = any (pg_blocking_pids(pid))`));
    for (const jobKey of ["a", "c"])
      await utils.addJob("work", { v: "new" }, { jobKey, runAt, client });
    await client.query("commit");
    return cancelling;
  });
  expect(cancelled.count).toBe(2);
  expect(await queue.count("@schema._private_jobs where payload->>'v' = 'new'")).toBe(3);
});

test("an unknown option of a job is warned of once, and the job is added", async () => {
  const { utils } = await operated();
  const warnings = [];
  const listener = ({ message }) => warnings.push(message);
  process.on("warning", listener);
  onTestFinished(() => void process.off("warning", listener));
  const spec = { identifier: "idle", payload: {}, run_at: new Date() };
  expect(await utils.addJobs([spec, spec])).toHaveLength(2);
  expect(warnings).toEqual([expect.stringMatching(/"run_at".*Did you mean "runAt"/)]);
});
