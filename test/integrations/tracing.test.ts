import { readFileSync } from "node:fs";
import { join } from "node:path";

import { expect, test } from "vitest";

import { application, utilsFor } from "../support/application.ts";
import { freePort } from "../support/network.ts";
import { flagsFor, howdah, spawnNode, spawnStock, startNode } from "../support/nodes.ts";
import { testQueue } from "../support/queue.ts";

const TOKEN = "a token that is long enough";
const [TRACE, CALLER] = ["0af7651916cd43dd8448eb211c80319c", "b7ad6b7169203331"];
const FLAG = `howdah.trace:00-${TRACE}-${CALLER}-01`;

/** Its SDK exports only when it is flushed. */
function tracedApplication() {
  const cwd = application({
    spans: "",
    "sdk.mjs": `
      import { appendFileSync } from "node:fs";
      import { BatchSpanProcessor, NodeTracerProvider } from "@opentelemetry/sdk-trace-node";
      const exporter = { shutdown: async () => {}, export(spans, done) {
        setTimeout(() => {
          for (const span of spans) {
            const { name, kind, attributes, status, links } = span;
            const { traceId, spanId, traceState } = span.spanContext();
            const line = { name, kind, attributes, status, traceId, spanId, state: traceState?.serialize(),
              parent: span.parentSpanContext?.spanId, links: links.map((link) => link.context.spanId) };
            appendFileSync(new URL("spans", import.meta.url), JSON.stringify(line) + "\\n");
          }
          done({ code: 0 });
        }, 20);
      } };
      new NodeTracerProvider({ spanProcessors: [new BatchSpanProcessor(exporter, { scheduledDelayMillis: 1e6 })] }).register();`,
    "tasks/first.mjs": `
      import { trace } from "@opentelemetry/api";
      export default async (payload, { addJob, addJobs, logger }) => {
        await new Promise((resolve) => setTimeout(resolve, 5));
        trace.getTracer("app").startSpan("own work").end();
        logger.info("Hello");
        await addJobs([1, 2].map(() => ({ identifier: "fails", payload, maxAttempts: 1 })));
        await addJob("flow", payload);
      };`,
    "tasks/fails.mjs": `export default () => { throw new RangeError("Not s3cret"); };`,
    "tasks/flow.mjs": `
      import { defineWorkflow } from "howdah";
      export default defineWorkflow("flow", { async run(_, { step }) {
        await step.run("charge", () => 1);
        await step.call("label", "part", {});
      } });`,
    "tasks/dies.mjs": "export default () => process.exit(3);",
    "tasks/part.mjs": "export default () => {};",
  });
  return {
    flags: ["--tasks", join(cwd, "tasks")],
    env: { NODE_OPTIONS: `--import ${join(cwd, "sdk.mjs")}`, HOWDAH_ADMIN_TOKEN: TOKEN },
    spans: () =>
      readFileSync(join(cwd, "spans"), "utf8")
        .split("\n")
        .slice(0, -1)
        .map((line) => JSON.parse(line)),
  };
}

test.each(["0", "2"])(
  "with %s threads, one trace runs from a request through its jobs, steps and logs",
  async (threads) => {
    const queue = await testQueue();
    const { flags, env, spans } = tracedApplication();
    const address = `127.0.0.1:${await freePort()}`;
    const more = [
      "--tracing",
      "--threads",
      threads,
      "--jobs",
      "4",
      "--http",
      address,
      "--discard-failed",
    ];
    const node = await spawnNode(queue, [...flags, ...more], { env });
    const reply = await fetch(`http://${address}/api/jobs`, {
      method: "POST",
      headers: {
        authorization: `Bearer ${TOKEN}`,
        "content-type": "application/json",
        traceparent: `00-${TRACE}-${CALLER}-01`,
        tracestate: "vendor=7",
      },
      body: JSON.stringify({ task: "first", payload: { card: "s3cret" } }),
    });
    const { id } = await reply.json();
    await queue.drained();
    node.signal("SIGTERM");
    const { stdout } = await node.exited;

    const all = spans();
    const named = (name) => all.find((span) => span.name === name);
    const nameOf = (spanId) => all.find((span) => span.spanId === spanId)?.name ?? spanId;
    expect(new Set(all.map(({ name, parent }) => `${nameOf(parent)} > ${name}`))).toEqual(
      new Set([
        `${CALLER} > send first`,
        "send first > process first",
        "process first > own work",
        "process first > send fails",
        "send fails > process fails",
        "process first > send flow",
        "send flow > process flow",
        "process flow > step charge",
        "process flow > step label",
        "step label > send part",
        "send part > process part",
      ]),
    );
    expect(all.filter(({ name }) => name === "step charge")).toHaveLength(1);
    expect(all.filter((span) => span.traceId !== TRACE || span.state !== "vendor=7")).toEqual([]);
    expect(named("process first").attributes).toEqual({
      "messaging.system": "howdah",
      "messaging.operation.name": "process",
      "messaging.operation.type": "process",
      "messaging.destination.name": "first",
      "messaging.message.id": id,
      "howdah.job.attempt": 1,
      "howdah.job.outcome": "completed",
    });
    expect(named("send fails").attributes["messaging.batch.message_count"]).toBe(2);
    expect(named("process fails")).toMatchObject({
      status: { code: 2 },
      attributes: { "error.type": "RangeError", "howdah.job.outcome": "failed" },
    });
    expect(named("step label").status.code).toBe(0);
    expect(JSON.stringify(all)).not.toContain("s3cret");

    const lines = stdout
      .trim()
      .split("\n")
      .map((line) => JSON.parse(line));
    const ids = { trace_id: TRACE, span_id: named("process first").spanId };
    expect(lines.filter((line) => line.jobId === id)).toMatchObject([
      { msg: "Hello", ...ids },
      ids,
    ]);
  },
);

test("with links a job begins a trace of its own, and a flag that is no context is passed over", async () => {
  const queue = await testQueue();
  const { flags, env, spans } = tracedApplication();
  await queue.add(
    { task: "part", flags: [FLAG] },
    { task: "part", flags: ["howdah.trace:00-nonsense"], priority: 1 },
  );
  await howdah([...flagsFor(queue), ...flags, "--once", "--trace-links"], { env }).exited;
  expect(spans().map(({ parent, links, traceId }) => [parent, links, traceId === TRACE])).toEqual([
    [undefined, [CALLER], false],
    [undefined, [], false],
  ]);
});

test("a traced add leaves the payload alone, and graphile-worker runs its job", async () => {
  const queue = await testQueue();
  const { env, spans } = tracedApplication();
  const payload = queue.acting({ name: "a" });
  await howdah(["add", "act", JSON.stringify(payload), ...flagsFor(queue)], {
    env: { ...env, HOWDAH_TRACING: "1" },
  }).exited;
  const [{ traceId, spanId }] = spans();
  expect(await queue.query("select payload, flags from @schema._private_jobs")).toEqual([
    { payload, flags: { [`howdah.trace:00-${traceId}-${spanId}-01`]: true } },
  ]);
  await spawnStock(queue, ["--once"]).exited;
  expect(queue.names("end")).toEqual(["a"]);
});

test("without an SDK a node says so, and its jobs get no flag", async () => {
  const queue = await testQueue();
  const node = await startNode(queue, { tracing: true, taskList: {} });
  expect((await node.addJob("any", {})).flags).toBeNull();
  expect(node.logged(/no OpenTelemetry SDK/)).toHaveLength(1);
  expect((await (await utilsFor(queue)).addJob("any", {})).flags).toBeNull();
});

test("a job whose thread dies still gets its span", async () => {
  const queue = await testQueue();
  const { flags, env, spans } = tracedApplication();
  await queue.add({ task: "dies", flags: [FLAG], maxAttempts: 1 });
  await howdah([...flagsFor(queue), ...flags, "--once", "--tracing"], { env }).exited;
  expect(spans()).toMatchObject([{ name: "process dies", parent: CALLER, status: { code: 2 } }]);
});
