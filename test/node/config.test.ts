import { WorkerPreset } from "graphile-worker-018";
import { makeWorkerUtils, run, runOnce } from "howdah";
import pg from "pg";
import { describe, expect, onTestFinished, test } from "vitest";

import { loadConfigFile } from "../../src/graphile/config-file.ts";
import { tempFolder } from "../support/files.ts";
import { flagsFor, howdah, recordingLogger, startNode } from "../support/nodes.ts";
import { FIXTURE_TASKS, testQueue } from "../support/queue.ts";

const utf16 = (text) => Buffer.from(text, "utf16le");
const SAVED_FORMS = {
  clean: (text) => text,
  "with a BOM": (text) => `\uFEFF${text}`,
  "as UTF-16": (text) => utf16(`\uFEFF${text}`),
  "as UTF-16 without a BOM": utf16,
  "as big-endian UTF-16": (text) => utf16(`\uFEFF${text}`).swap16(),
  "with CRLF, tabs, trailing spaces and no last newline": (text) =>
    text.trimEnd().replaceAll("  ", "\t").replaceAll("\n", "  \r\n"),
};
const load = (name, content) => loadConfigFile(`${tempFolder({ [name]: content })}/${name}`);

describe.each([
  ["config.cjs", "module.exports ="],
  ["config.mjs", "export default"],
  ["config.ts", "const n: number = 1; export default"],
])("%s", (name, prefix) => {
  const text = (key) => `${prefix} {\n  worker: {\n    ${key}: 7,\n    schema: "é",\n  },\n};\n`;

  test.each(Object.keys(SAVED_FORMS))("saved %s reads the same", async (form) => {
    const { values } = await load(name, SAVED_FORMS[form](text("concurrentJobs")));
    expect([...values].map(([key, { value }]) => [key, value])).toEqual([
      ["concurrency", 7],
      ["schema", "é"],
    ]);
    await expect(load(name, SAVED_FORMS[form](text("concurentJobs")))).rejects.toThrow(
      `${name}:3: worker.concurentJobs is not an option. Did you mean "concurrentJobs"?`,
    );
  });
});

test.each([
  ["{\n workr: {} }", /:2: workr is not a section. Did you mean "worker"/],
  ["{ howdah: {\n\n jobTimeot: 1 } }", /:3: howdah.jobTimeot .* Did you mean "jobTimeout"/],
  ["{ worker: { threads: 2 } }", /belongs in the "howdah" section/],
  ["{ extends: {} }", /:1: extends must be a list/],
  ["{\n worker: { , }", /Cannot load the config file .*:2: /],
  ["42", /the default export must be an object/],
  [
    "{ plugins: [{}], worker: { connectionString: 'secret' } }",
    /not a valid preset: (?!.*secret).*'name'/,
  ],
])("the config %j is refused", async (source, message) => {
  await expect(load("config.cjs", `module.exports = ${source}`)).rejects.toThrow(message);
});

test("a flag beats a variable, which beats the file; a bad value is located", async () => {
  const queue = await testQueue();
  const config = (jobs) => ({
    "graphile.config.mjs": `export default {
      grafserv: { port: 1 },
      plugins: [{ name: "OfAnotherTool", grafserv: {} }],
      worker: { concurrentJobs: ${jobs}, localQueue: { size: 500 } },
      howdah: { threads: 0, taskDirectory: ${JSON.stringify(FIXTURE_TASKS)} } }`,
  });
  const output = async (args, env, jobs = 3) => {
    const options = { env, cwd: tempFolder(config(jobs)) };
    const { stdout, stderr } = await howdah([...flagsFor(queue), "--once", ...args], options)
      .exited;
    return stdout + stderr;
  };
  expect(await output([], { HOWDAH_JOB: "9", HOWDAH_PORT: "80" })).toMatch(
    /^.*HOWDAH_JOB means nothing. Did you mean HOWDAH_JOBS.*\n.*run 3 jobs at a time, inline/,
  );
  expect(await output([], { HOWDAH_JOBS: "4" })).toContain("run 4 jobs");
  expect(await output(["-j", "5"], { HOWDAH_JOBS: "4" })).toContain("run 5 jobs");
  expect(await output([], {}, -1)).toMatch(/config.mjs:4: worker.concurrentJobs must be a whole/);
});

test("a preset may extend graphile-worker's own", async () => {
  const queue = await testQueue();
  await queue.add({});
  const preset = { extends: [WorkerPreset], worker: { taskDirectory: FIXTURE_TASKS } };
  await runOnce({ ...queue.options, logger: recordingLogger().logger, preset });
  expect(await queue.jobs()).toEqual([]);
});

test.each([
  [{ concurency: 2 }, /no option "concurency". Did you mean "concurrency"/],
  [{ taskList: {}, threads: 2 }, /threads needs a taskDirectory/],
  [{ taskList: {}, threadMemory: "1GB" }, /cannot limit handlers that run inline/],
  [{ taskList: { a: 1 } }, /task "a" is not a function/],
  [{ taskList: {}, forbiddenFlags: "a" }, /forbiddenFlags must be/],
  [{ taskList: {}, logger: console }, /logger must have a method "scope"/],
  [{ shutdownTimeout: "3s", gracefulShutdownAbortTimeout: 4000 }, /must be shorter/],
])("an option that cannot be honoured is refused by name (%#)", async (options, message) => {
  const connectionString = "postgres://127.0.0.1:1/never_reached";
  await expect(run({ connectionString, ...options })).rejects.toThrow(message);
});

test("a user's pool of one connection serves handlers alone, and threads can copy it", async () => {
  const queue = await testQueue();
  const pgPool = new pg.Pool({ connectionString: queue.connectionString, max: 1 });
  onTestFinished(() => pgPool.end());
  const held = await pgPool.connect();
  await startNode(queue, { pgPool, threads: 1 });
  await queue.add({});
  await queue.drained();
  held.release();

  pgPool.on("connect", () => {});
  await expect(startNode(queue, { pgPool, threads: 1 })).rejects.toThrow(/connect listeners/);
});

test("a cleanup does not strand a job whose add is uncommitted", async () => {
  const queue = await testQueue();
  const utils = await makeWorkerUtils(queue.options);
  onTestFinished(() => utils.release());
  await utils.completeJobs([(await utils.addJob("t", {}, { queueName: "q" })).id]);

  const adder = await queue.pool.connect();
  await adder.query(`begin; select ${queue.quoted}.add_job('t', queue_name => 'q')`);
  const cleaned = utils.cleanup();
  await expect
    .poll(() => queue.connections(), { timeout: 10_000 })
    .toContainEqual(expect.objectContaining({ query: expect.stringContaining("lock table") }));
  await adder.query("commit");
  adder.release();
  await cleaned;
  expect(await queue.query("select task_identifier, queue_name from @schema.jobs")).toEqual([
    { task_identifier: "t", queue_name: "q" },
  ]);
});
