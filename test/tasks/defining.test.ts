import { dirname } from "node:path";

import { defineTask, Priority } from "howdah";
import { describe, expect, test } from "vitest";
import { z } from "zod";

import { definedTasks, utilsFor } from "../support/application.ts";
import { MODES, spawnStock, startNode } from "../support/nodes.ts";
import { testQueue, times } from "../support/queue.ts";
import { until } from "../support/wait.ts";

const run = () => {};
const GREET = `
  input: z.object({ user: z.object({ name: z.string().trim() }) }),
  keepCompleted: "1h",
  run: ({ user }, { progress, logger }) => (progress(1), logger.info("Hi " + user.name), user.name)`;

describe("defineTask", () => {
  test.each([
    [{ run, maxAtempts: 3 }, /no option "maxAtempts". Did you mean "?maxAttempts/],
    [{}, /needs "run"/],
    [{ run, input: {} }, /input must be a Standard Schema/],
    [{ run, timeout: "soon" }, /timeout/],
    [{ run, priority: "asap" }, /priority/],
    [{ run, backoff: "slow" }, /backoff/],
    [{ run, backoff: { type: "fixed" } }, /backoff needs "delay"/],
    [{ run, concurrency: 0 }, /concurrency/],
    [{ run, rateLimit: { limit: 5 } }, /rateLimit needs "per"/],
    [{ run, unique: true, jobKeyPath: "id" }, /both unique and jobKeyPath/],
    [{ run, deadLetter: true, discardFailed: true }, /both deadLetter and discardFailed/],
  ])("refuses %j", (options, message) => {
    expect(() => defineTask("mail", options)).toThrow(message);
  });

  test("refuses a bad payload when it is added, and names the field", async () => {
    const db = await testQueue();
    const utils = await utilsFor(db);
    const mail = defineTask("mail", { input: z.object({ to: z.array(z.email()) }), run });
    const bad = { to: ["a@example.com", "nobody"] };
    await expect(utils.addJob(mail, bad)).rejects.toThrow(/Invalid payload for "mail": to\.1:/);
    const batch = [{ to: [] }, bad].map((payload) => ({ identifier: mail, payload }));
    await expect(utils.addJobs(batch)).rejects.toThrow(/to\.1:/);
    expect(await db.jobs()).toEqual([]);
  });

  test("takes a validator that is async", async () => {
    const db = await testQueue();
    const input = z.number().refine(async (n) => n > 0, "must be positive");
    const double = defineTask("double", { input, keepCompleted: "1h", run: (n) => 2 * n });
    await startNode(db, { taskList: { double } });
    const utils = await utilsFor(db);
    await expect(utils.addJob(double, -1)).rejects.toThrow(/must be positive/);
    expect(await utils.waitForJob((await utils.addJob(double, 2)).id)).toBe(4);
  });

  test("gives a handler that graphile-worker runs from the same file", async () => {
    const db = await testQueue();
    await db.add({ task: "greet", payload: { user: { name: " Ada " } } });
    const cwd = dirname(definedTasks({ greet: GREET }));
    const { stdout } = await spawnStock(db, ["--once"], { cwd }).exited;
    expect(stdout).toContain("Hi Ada");
    expect(await db.jobs()).toEqual([]);
  });

  test("must agree with the name of its file", async () => {
    const db = await testQueue();
    const taskList = { mail: defineTask("post", { run }) };
    await expect(startNode(db, { taskList })).rejects.toThrow(/"mail" is defined as "post"/);
  });
});

describe.each(MODES)("$mode", ({ threads }) => {
  test("the handler gets what the validator made; a bad payload is not retried", async () => {
    const db = await testQueue();
    const utils = await utilsFor(db);
    await startNode(db, { threads, taskDirectory: definedTasks({ greet: GREET }) });
    const good = await utils.addJob("greet", { user: { name: " Ada " } });
    const bad = await utils.addJob("greet", { user: { name: 7 } });
    expect(await utils.waitForJob(good.id)).toBe("Ada");
    await expect(utils.waitForJob(bad.id)).rejects.toThrow(/user\.name:/);
    expect(await utils.getJob(bad.id)).toMatchObject({ state: "failed", attempts: 1 });
  });

  test("a task's timeout beats the node's", async () => {
    const db = await testQueue();
    const taskDirectory = definedTasks({ quick: { timeout: "50ms" } });
    await startNode(db, { threads, taskDirectory, jobTimeout: "1h" });
    await db.add({ task: "quick", waitFor: "never", heedsAbort: true });
    const [job] = await until(async () => (await db.jobs())[0].last_error && db.jobs());
    expect(job.last_error).toBe("The job timed out after 50 ms");
  });
});

describe("a task's defaults", () => {
  const DEFAULTS = { maxAttempts: 5, priority: "urgent", queueName: "mail" };
  const LATER = new Date("2100-01-01");
  const facts = ({ maxAttempts, priority, queueName }) => [maxAttempts, priority, queueName];

  async function published(options) {
    const db = await testQueue();
    const node = await startNode(db, {
      taskList: { mail: defineTask("mail", { run, ...options }) },
    });
    await node.stop();
    return { db, utils: await utilsFor(db) };
  }

  test("apply however the job is added, unless the caller says otherwise", async () => {
    const { db, utils } = await published(DEFAULTS);
    const added = [
      await utils.addJob("mail", {}),
      await utils.addJob("mail", {}, { jobKey: "k" }),
      ...(await utils.addJobs([{ identifier: "mail", payload: {} }])),
      ...(await utils.addJobs([{ identifier: "mail", payload: {}, jobKey: "l" }])),
      ...(await db.query("select * from @schema.howdah_add_job('mail')")),
    ];
    for (const { id } of added) expect(facts(await utils.getJob(id))).toEqual([5, -10, "mail"]);

    const own = await utils.addJob("mail", {}, { maxAttempts: 2, priority: 0, queueName: "q" });
    expect(facts(await utils.getJob(own.id))).toEqual([2, 0, "q"]);
    const other = await utils.addJob("other", {});
    expect(facts(await utils.getJob(other.id))).toEqual([25, 0, null]);
  });

  test("apply by the definition before any node has published them", async () => {
    const utils = await utilsFor(await testQueue());
    const { id } = await utils.addJob(defineTask("mail", { run, ...DEFAULTS }), {});
    expect(facts(await utils.getJob(id))).toEqual([5, Priority.urgent, "mail"]);
  });

  test("apply to cron's jobs", async () => {
    const db = await testQueue();
    let seen;
    const mail = defineTask("mail", { ...DEFAULTS, run: (_, { job }) => void (seen = job) });
    await startNode(db, { taskList: { mail }, crontab: "* * * * * * mail" });
    expect(await until(() => seen)).toMatchObject({ max_attempts: 5, priority: -10 });
  });

  test("jobKeyPath makes a later job replace an earlier one", async () => {
    const options = { jobKeyPath: "user.id" };
    const { db, utils } = await published(options);
    await utils.addJob("mail", { user: { id: 7 }, n: 1 });
    await utils.addJob(defineTask("mail", { run, ...options }), { user: { id: 7 }, n: 2 });
    await db.query(`select @schema.howdah_add_job('mail', '{"user": {"id": "7"}, "n": 3}')`);
    await utils.addJobs(times(2, (n) => ({ identifier: "mail", payload: { user: { id: 8 }, n } })));
    await utils.addJob("mail", { n: 4 });
    const jobs = (await db.jobs()).map(({ key, payload }) => [key, payload.n]);
    expect(jobs).toEqual([
      ["mail:7", 3],
      ["mail:8", 1],
      [null, 4],
    ]);
  });

  test("unique keeps one waiting job for each payload, also among concurrent adds", async () => {
    const { db, utils } = await published({ unique: true });
    const payloads = times(20, (n) => (n % 2 ? { a: 1, b: "\0" } : { b: "\0", a: 1 }));
    const added = await Promise.all(payloads.map((payload) => utils.addJob("mail", payload)));
    await utils.addJob("mail", { a: 2 }, { runAt: LATER });
    expect(new Set(added.map((job) => job.id)).size).toBe(1);
    expect(await db.jobs()).toHaveLength(2);
  });

  test("unique lets a job wait behind its running twin", async () => {
    const db = await testQueue();
    const utils = await utilsFor(db);
    await startNode(db, { taskDirectory: definedTasks({ mail: { unique: true } }) });
    const payload = db.acting({ name: "twin", waitFor: "go" });
    await utils.addJob("mail", payload);
    await db.seen("start", "twin");
    for (let n = 0; n < 3; n++) await utils.addJob("mail", payload);
    db.open("go");
    await db.drained();
    expect(db.names("end")).toEqual(["twin", "twin"]);
  });

  test("survive an old node's restart in a rolling deploy, and follow a rollback", async () => {
    const db = await testQueue();
    const utils = await utilsFor(db);
    const release = (mail) => startNode(db, { taskList: { mail } });
    const version = (maxAttempts) => defineTask("mail", { run, maxAttempts });
    const inForce = async () => (await utils.addJob("mail", {}, { runAt: LATER })).max_attempts;

    await release(version(3));
    const newer = await release(version(4));
    expect(await inForce()).toBe(4);
    await release(version(3));
    await release(run);
    expect(await inForce()).toBe(4);
    await newer.stop();
    await release(version(3));
    expect(await inForce()).toBe(3);
  });
});
