import { defineTask, defineWorkflow } from "howdah";
import { drainQueue, runHandler } from "howdah/testing";
import { expect, test } from "vitest";

import { application, compile, utilsFor } from "../support/application.ts";
import { freePort } from "../support/network.ts";
import { flagsFor, howdah, recordingLogger, spawnNode } from "../support/nodes.ts";
import { testQueue } from "../support/queue.ts";
import { until } from "../support/wait.ts";

const TOKEN = "a token that is long enough";

test("in threads, a workflow is shown and signalled by the command and over HTTP", async () => {
  const queue = await testQueue();
  const utils = await utilsFor(queue);
  const cwd = application({
    "tasks/part.cjs": "module.exports = ({ n }) => n + 1;",
    "tasks/flow.ts": `import { defineWorkflow } from "howdah";
      export default defineWorkflow("flow", { keepCompleted: "1h", async run(_, { step }) {
        await step.run("charge", () => ({ receipt: "r1" }));
        await step.map("parts", "part", [{ n: 40 }, { n: 41 }]);
        return [await step.waitForSignal("first"), await step.waitForSignal("second")];
      } });`,
  });
  const address = `127.0.0.1:${await freePort()}`;
  const flags = ["--tasks", `${cwd}/tasks`, "--threads", "1", "--http", address];
  await spawnNode(queue, flags, { env: { HOWDAH_ADMIN_TOKEN: TOKEN } });
  const command = (...args) => howdah([...args, ...flagsFor(queue)]).exited;
  const ask = (path, body?) =>
    fetch(`http://${address}/api/jobs${path}`, {
      headers: {
        authorization: `Bearer ${TOKEN}`,
        ...(body && { "content-type": "application/json" }),
      },
      ...(body && { method: "POST", body: JSON.stringify(body) }),
    });
  const { id } = await utils.addJob("flow", {});
  await until(async () => (await utils.getJob(id)).waitingFor?.[0]?.includes("first"));

  expect((await command("job", id)).stdout).toMatch(
    /waitingFor +the signal "first"[^]*"receipt":"r1"[^]*completed.* 42 /,
  );
  expect((await (await ask("?state=waiting")).json()).jobs).toMatchObject([{ id }]);
  expect((await (await ask(`/${id}`)).json()).steps[1]).toMatchObject({
    childCount: 2,
    children: [{ result: 41 }, { result: 42 }],
  });
  expect(await command("signal", id, "first", '{"by": "ops"}')).toMatchObject({ code: 0 });
  expect((await ask(`/${id}/signals`, { name: "second", payload: 2 })).status).toBe(202);
  expect(await utils.waitForJob(id)).toEqual([{ by: "ops" }, 2]);
  expect((await ask(`/${id}/signals`, { name: "late" })).status).toBe(409);
});

const double = defineTask("double", { run: ({ n }) => 2 * n });
const patient = defineWorkflow("patient", {
  keepCompleted: "1h",
  async run(_, { step }) {
    const doubled = await step.map("all", double, [{ n: 1 }, { n: 2 }]);
    await step.sleep("long", "30d");
    return [doubled, await step.waitForSignal("answer", { timeout: "7d" })];
  },
});

test("tests do not wait out a sleep, with or without a database", async () => {
  expect((await runHandler(patient, {}, { steps: { answer: "yes" } })).result).toEqual([
    [2, 4],
    "yes",
  ]);

  const queue = await testQueue();
  const utils = await utilsFor(queue);
  const { id } = await utils.addJob(patient, {});
  const options = {
    ...queue.options,
    logger: recordingLogger().logger,
    taskList: { patient, double },
  };
  await drainQueue(options);
  expect((await utils.getJob(id)).steps.at(-1)).toMatchObject({ name: "long", state: "waiting" });
  await drainQueue({ ...options, includeScheduled: true });
  expect((await utils.getJob(id)).result).toEqual([[2, 4], null]);
});

test("types flow from a child's definition to the step's result", async () => {
  const cwd = application({
    "package.json": '{ "type": "module" }',
    "flow.ts": `import { defineTask, defineWorkflow } from "howdah";
      const stamp = defineTask("stamp", { run: ({ n }: { n: number }) => ({ n, at: new Date() }) });
      defineWorkflow("flow", { async run(_, { step }) {
        const one: { n: number; at: string } = await step.call("a", stamp, { n: 1 });
        const many: { n: number }[] = await step.map("b", stamp, [{ n: 1 }]);
        const [settled] = await step.map("c", stamp, [{ n: 1 }], { settle: true });
        const status: "fulfilled" | "rejected" = settled.status;
        const text: string = await step.run("d", async () => "text");
        // @ts-expect-error
        await step.call("e", stamp, { n: "one" });
        // @ts-expect-error
        await step.map("f", stamp, [{ m: 1 }]);
        return [one, many, status, text];
      } });`,
  });
  expect(await compile(cwd, ["--noEmit", "flow.ts"])).toMatchObject({ stdout: "", code: 0 });
});
