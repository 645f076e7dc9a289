import { defineTask } from "howdah";
import { expect, test } from "vitest";

import { times } from "../support/queue.ts";
import { gate, until } from "../support/wait.ts";
import { operated, work } from "./support.ts";

const patient = { taskList: { work: defineTask("work", { run: work, backoff: () => "1h" }) } };
const idsOf = ({ jobs }) => jobs.map(({ id }) => Number(id));

test("a retrying job is counted and listed apart, and what programs read keeps its meaning", async () => {
  const { queue, node, api, send, command, failures } = await operated(patient);
  await queue.add(
    { task: "work", payload: { error: "Down", cause: "Refused" } },
    { task: "work", runAt: "2999-01-01" },
  );
  await failures(1);

  expect((await api("tasks")).tasks).toMatchObject([{ scheduled: 2, retrying: 1, retryingDue: 0 }]);
  expect((await api("jobs?state=retrying")).jobs).toMatchObject([
    { id: "1", state: "scheduled", retrying: true },
  ]);
  expect(idsOf(await api("jobs?state=scheduled"))).toEqual([1, 2]);
  expect(idsOf(await api("jobs?state=scheduled&retrying=false"))).toEqual([2]);
  await until(async () =>
    (await (await send("/metrics")).text()).includes('howdah_jobs_retrying{task="work"} 1'),
  );
  expect((await command("status")).stdout).toMatch(
    /work\W+0\W+1\W+0\W+1\W+0\W+0[^]*"work" has 1 retrying job: Down/,
  );

  const chain = /at .*support\.ts[^]*Caused by: TypeError: Refused\n +at [^]*Caused by: the root/;
  expect(node.logged(/Failed job/)[0].meta.stack).toMatch(chain);
  const { stdout } = await command("job", "1");
  expect(stdout).toMatch(chain);
  expect(stdout).toMatch(/state +retrying/);
});

test("a job keeps its last five failures, which go when it succeeds or is replaced", async () => {
  let runs = 0;
  const run = () => work({ error: ++runs <= 7 && `Try ${runs}` });
  const flaky = defineTask("flaky", { run, backoff: (attempt) => (attempt < 7 ? 0 : "1h") });
  const { utils, api, failures, queue } = await operated({
    taskList: { flaky, ...patient.taskList },
  });
  const { id } = await utils.addJob(flaky, {});
  const job = await until(async () => {
    const seen = await utils.getJob(id);
    return seen.failures[0]?.attempt === 7 && seen;
  });
  const common = {
    node: expect.any(String),
    durationMs: expect.any(Number),
    failedAt: expect.any(Date),
  };
  expect(job.failures).toMatchObject(
    [7, 6, 5, 4, 3].map((attempt) => ({ ...common, attempt, error: `Try ${attempt}` })),
  );
  await api(`jobs/${id}/retry`, {});
  await queue.drained();
  expect(await queue.count("@schema.howdah_failures")).toBe(0);

  const keyed = await utils.addJob("work", { error: "Old" }, { jobKey: "k" });
  await failures(1);
  await utils.addJob("work", { error: "New" }, { jobKey: "k" });
  await until(async () => (await utils.getJob(keyed.id)).failures[0]?.error === "New");
  expect((await utils.getJob(keyed.id)).failures).toHaveLength(1);
  await queue.query("select @schema.remove_job('k'), @schema.howdah_prune(10)");
  await queue.query("select @schema.howdah_prune(10)");
  await failures(0);
});

test.each([
  [{}, "failed"],
  [{ deadLetter: true }, "dead"],
  [{ discardFailed: true, keepCompleted: "1h" }, "failed"],
])(
  "with %j, a job that gave up at once shows one attempt and no time to run",
  async (options, state) => {
    const { queue, api, command, failures } = await operated(options);
    await queue.add({ task: "work", payload: { error: "No", isFinal: true } });
    await failures(1);
    expect((await api("jobs")).jobs).toMatchObject([
      { state, attempts: 1, maxAttempts: 25, retrying: false },
    ]);
    const { stdout } = await command("job", "1");
    expect(stdout).toMatch(/attempts +1 of 25/);
    expect(stdout).not.toContain("runAt");
  },
);

test("a due job says why it has not started", async () => {
  const finish = gate();
  const hold = () => finish.opened;
  const taskList = {
    hold,
    paused: hold,
    capped: defineTask("capped", { run: hold, concurrency: { limit: 1, key: "tenant" } }),
    rated: defineTask("rated", { run() {}, rateLimit: { limit: 1, per: "1h" } }),
  };
  const { utils, queue, api } = await operated({ taskList, concurrency: 3 });
  const add = async (...job) => (await utils.addJob(...job)).id;
  const reasonOf = (id, reason) =>
    until(async () => {
      const { hindrance } = await utils.getJob(id);
      return hindrance?.reason === reason && hindrance.message;
    });
  const behindAnother = async (...job) => {
    const first = await add(...job);
    await until(async () => (await utils.getJob(first))?.state !== "queued");
    return [first, await add(...job)];
  };

  await utils.pause({ task: "paused" });
  await utils.pause({ queue: "still" });
  expect(await reasonOf(await add("paused", {}), "paused")).toBe('The task "paused" is paused.');
  expect(await reasonOf(await add("hold", {}, { queueName: "still" }), "paused")).toBe(
    'The queue "still" is paused.',
  );
  expect(await reasonOf(await add("hodl", {}), "no-node")).toContain('Did you mean "hold"?');
  expect(await reasonOf((await behindAnother("rated", {}))[1], "limit")).toContain("rate limit");
  expect(await reasonOf((await behindAnother("capped", { tenant: 1 }))[1], "limit")).toContain(
    "limit of 1",
  );
  const [current, next] = await behindAnother("hold", {}, { queueName: "q" });
  expect(await reasonOf(next, "queue")).toContain(`is running job ${current}`);
  expect(await reasonOf((await behindAnother("hold", {}))[1], "no-slot")).toContain("--jobs");
  await until(
    async () => (await api("jobs?state=queued")).jobs.filter((job) => job.hindrance).length === 7,
  );
  finish.open();
  await until(async () => (await queue.count("@schema.jobs")) === 4);
});

test("jobs are found by key, error and payload, in every table and far apart", async () => {
  const { queue, api, failures, send } = await operated({
    ...patient,
    deadLetter: true,
    keepCompleted: "1h",
  });
  const user = { id: 7, name: "a=b 100%" };
  await queue.add({ task: "work", key: "k", payload: { user } });
  await queue.drained();
  await queue.add({ task: "work", payload: { user, error: "Card DECLINED", isFinal: true } });
  await queue.query(
    "insert into @schema._private_jobs (task_id, payload, run_at) select 1, '{\"user\": \"\\u0000\"}', '2999-01-01' from generate_series(1, 45000)",
  );
  await queue.add({ task: "work", key: "k", payload: { user, error: "100% declined" } });
  await failures(2);

  const found = async (query) => idsOf(await api(`jobs?${new URLSearchParams(query)}`));
  expect(await found({ key: "k" })).toEqual([45003, 1]);
  expect(await found({ error: "declined" })).toEqual([45003, 2]);
  expect(await found({ error: "%", state: "retrying", task: "work" })).toEqual([45003]);
  expect(await found({ payload: "user.name=a=b 100%", state: "completed" })).toEqual([1]);
  const page = await api("jobs?payload=user.id=7&limit=2");
  expect([idsOf(page), await found({ payload: "user.id=7", cursor: page.next })]).toEqual([
    [45003, 2],
    [1],
  ]);
  expect((await send("/api/jobs?payload=user")).status).toBe(400);
});

test("failures are grouped by error, and a filter retries, reschedules or cancels them", async () => {
  let isBroken = true;
  const task = defineTask("work", {
    run: (payload) => isBroken && work(payload),
    backoff: () => "1h",
  });
  const { queue, api, command, failures } = await operated({
    taskList: { work: task },
    deadLetter: true,
  });
  await queue.add(
    times(1_100, (n) => ({
      task: "work",
      payload: { error: `No user ${n} at 10.0.0.${n}`, isFinal: n < 100 },
    })),
    times(3, (n) => ({ task: "work", payload: { error: "Timeout", n } })),
  );
  await failures(1_103);
  const { groups } = await api("errors");
  expect(groups).toMatchObject([
    { retrying: 1_000, dead: 100 },
    { example: "Timeout", retrying: 3 },
  ]);
  isBroken = false;

  const group = ["--error-group", groups[0].errorGroup];
  expect((await command("retry", ...group, "--dry-run")).stdout).toBe("Would retry 1,100 jobs.\n");
  expect(await queue.count("@schema.howdah_dead_letters")).toBe(100);
  expect((await command("retry", ...group)).stdout).toBe("Retried 1,100 jobs.\n");
  await failures(3);

  const change = { error: "timeout", runAt: "2999-01-01T00:00:00Z", priority: "high" };
  expect(await api("jobs/reschedule", change)).toMatchObject({
    count: 3,
    dryRun: false,
    next: null,
  });
  expect(await queue.count("@schema.jobs where run_at > '2998-01-01' and priority < 0")).toBe(3);
  expect((await command("cancel", "--payload", "n=1")).stdout).toBe("Cancelled 1 job.\n");
  expect((await api("jobs/cancel", {})).error).toContain("give a filter");
  expect((await api("jobs/cancel", { state: "dead" })).error).toContain("cannot cancel");
  expect(await queue.count("@schema.jobs")).toBe(2);
});

test("a node with a backlog and idle cores suggests more slots", async () => {
  const finish = gate();
  const { queue, node } = await operated({
    taskList: { hold: () => finish.opened },
    concurrency: 1,
  });
  await queue.add(times(10, () => ({ task: "hold" })));
  expect((await until(() => node.logged(/Try --jobs \d+/)[0])).level).toBe("info");
  finish.open();
});
