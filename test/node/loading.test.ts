import { rmSync } from "node:fs";
import { join } from "node:path";

import { getTasks, runOnce } from "howdah";
import { describe, expect, test } from "vitest";

import { tempFolder, writeFiles } from "../support/files.ts";
import { flagsFor, howdah, MODES, recordingLogger, startNode } from "../support/nodes.ts";
import { testQueue } from "../support/queue.ts";
import { until } from "../support/wait.ts";

const say = (text) => `(_, { logger }) => logger.info("ran " + ${text})`;

describe.each(MODES)("task files $mode", ({ threads }) => {
  async function runAll(files, tasks, path = "") {
    const queue = await testQueue();
    await queue.add(tasks.map((task) => ({ task })));
    const { logger, logged } = recordingLogger();
    const taskDirectory = join(tempFolder(files), path);
    await runOnce({ ...queue.options, logger, threads, taskDirectory });
    expect(await queue.jobs()).toEqual([]);
    return logged(/^ran/).map(({ message }) => message.slice(4));
  }

  test("may be CommonJS, ESM, TypeScript or programs, in nested folders", async () => {
    const ran = await runAll(
      {
        "tsconfig.json": `{ "compilerOptions": { "paths": { "@lib/*": ["./lib/*"] } } }`,
        "lib/kind.ts": `export enum Kind { Typed = "typed" }`,
        "tasks/plain.js": `module.exports = ${say("'plain'")}`,
        "tasks/compiled.cjs": `exports.__esModule = true; exports.default = ${say("'compiled'")}`,
        "tasks/mail/deep/welcome.mjs": `await null; export default ${say("'nested'")}`,
        "tasks/typed.ts": `import { Kind } from "../lib/kind.js";
                           const kind: Kind = Kind.Typed; export default ${say("kind")}`,
        "tasks/aliased.mts": `import { Kind } from "@lib/kind"; export default ${say("Kind.Typed")}`,
        "tasks/common.cts": `const n: number = 1; module.exports = ${say("n")}`,
        "tasks/types.d.ts": "this is never loaded",
        "tasks/shell.sh": `#!/bin/sh\necho "ran $GRAPHILE_WORKER_TASK_IDENTIFIER $(head -c 11)"`,
      },
      ["plain", "compiled", "mail/deep/welcome", "typed", "aliased", "common", "shell"],
      "tasks",
    );
    expect(ran).toEqual([
      "plain",
      "compiled",
      "nested",
      "typed",
      "typed",
      "1",
      'shell {"payload":',
    ]);
  });

  test.each([
    ["tasks.mjs", `export const a = ${say("'a'")}, b = ${say("'b'")}, limit = 3`],
    ["tasks.cjs", `module.exports = { a: ${say("'a'")}, b: ${say("'b'")} }`],
    ["tasks.ts", `export default { a: ${say("'a'")}, b: ${say("'b'")} } as const`],
  ])("may be one %s that exports many", async (name, source) => {
    expect(await runAll({ [name]: source }, ["a", "b"], "tasks")).toEqual(["a", "b"]);
  });

  test("a program that outlasts its timeout is killed", async () => {
    const queue = await testQueue();
    const taskDirectory = tempFolder({ stubborn: "#!/bin/sh\ntrap '' TERM\necho $$\nsleep 600" });
    await queue.add({ task: "stubborn" });
    const { logger, logged } = recordingLogger();
    await runOnce({ ...queue.options, logger, threads, taskDirectory, jobTimeout: "500ms" });
    expect(await queue.jobs()).toMatchObject([{ last_error: "The job timed out after 500 ms" }]);
    expect(() => process.kill(Number(logged(/^\d+$/)[0].message), 0)).toThrow(/ESRCH/);
  });

  test("--watch reloads them, drops no running job, and survives a broken save", async () => {
    const queue = await testQueue();
    const task = `
      import { existsSync } from "node:fs";
      import { setTimeout } from "node:timers/promises";
      import { version } from "./version.lib.mjs";
      export default async ({ gate }, { logger }) => {
        logger.info("began " + version);
        while (gate && !existsSync(gate)) await setTimeout(5);
        logger.info("ended " + version);
      };`;
    const version = (n) => ({ "tasks/version.lib.mjs": `export const version = ${n}` });
    const cwd = tempFolder({ "tasks/work.mjs": task, ...version(1) });
    const node = howdah([...flagsFor(queue), "-w", "-j", "2", "--threads", threads], { cwd });
    await node.printed(/Ready to run/);
    await queue.add({ task: "work", gate: join(cwd, "gate") });
    await node.printed(/began 1/);

    writeFiles(cwd, { ...version(2), "tasks/added.cjs": `module.exports = ${say("'added'")}` });
    await node.printed(/Reloaded the tasks/);
    await queue.add({ task: "work" }, { task: "added" });
    await node.printed(/ended 2/);
    await node.printed(/ran added/);
    writeFiles(cwd, { gate: "" });
    await node.printed(/ended 1/);

    writeFiles(cwd, { "tasks/work.mjs": "export default (" });
    await node.printed(/Keeping the tasks as before.*work\.mjs:1/);
    await queue.add({ task: "work" });
    await node.printed(/(began \d.*){3}/s);
    expect(node.output.stdout.match(/began \d/g)).toEqual(["began 1", "began 2", "began 2"]);

    writeFiles(cwd, { crontab: "* * * * * * added" });
    await node.printed(/ran added[^]*ran added/);
    writeFiles(cwd, { crontab: "nonsense" });
    await node.printed(/Keeping the crontab as before.*crontab:1/);
    rmSync(join(cwd, "crontab"));
    node.signal("SIGTERM");
    expect((await node.exited).code).toBe(0);
  });
});

test.each([
  ["a.mjs", "\n\nexport default (;"],
  ["a.cjs", "\n\nmodule.exports = (;"],
  ["a.ts", "\n\nexport default (;"],
  ["a.mjs", "\n\nthrow new Error('at load');"],
])("a fault in %s is given with its line", async (name, source) => {
  const { logger } = recordingLogger();
  await expect(getTasks({ logger }, tempFolder({ [name]: source }))).rejects.toThrow(`${name}:3: `);
});

test("a task whose row a cleanup has deleted is found under its new id", async () => {
  const queue = await testQueue();
  await startNode(queue);
  expect((await howdah([...flagsFor(queue), "--cleanup", "GC_TASK_IDENTIFIERS"]).exited).code).toBe(
    0,
  );
  expect(await queue.count("@schema._private_tasks")).toBe(0);
  await queue.add({});
  await until(() => queue.journal("end").length === 1);
});
