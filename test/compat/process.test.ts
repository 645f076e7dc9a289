// Task files find in a thread what they find on graphile-worker's main thread.
import { pathToFileURL } from "node:url";

import { describe, expect, test } from "vitest";

import { projectFile, tempFolder } from "../support/files.ts";
import { flagsFor, startProcess } from "../support/nodes.ts";
import { FILE_RUNNERS, setUp } from "./subjects.ts";

const TSX = ["--import", pathToFileURL(projectFile("node_modules/tsx/dist/loader.mjs")).href];

/** Runs one job of `task` by the command. */
async function runOnce(subject, files, { nodeFlags = [], env = {}, flags = [] } = {}) {
  const t = await setUp(subject);
  await t.add("task");
  const threads =
    subject.placement.threads === undefined
      ? []
      : ["--threads", subject.placement.threads ? "1" : "0"];
  const args = [...nodeFlags, subject.cli, ...flagsFor(t), "--once", ...threads, ...flags];
  const { stdout, stderr } = await startProcess(process.execPath, args, {
    cwd: tempFolder(files),
    env,
  }).exited;
  return { said: stdout.match(/(?<=^SAID ).*/gm), output: stdout + stderr, jobs: await t.jobs() };
}

describe.each(FILE_RUNNERS)("the process in $name", (subject) => {
  test.each(["module", "commonjs"])(
    "the user's loader compiles JSX and decorators, in a %s package",
    async (type) => {
      const files = {
        "package.json": JSON.stringify({ type }),
        "tsconfig.json":
          '{ "compilerOptions": { "jsx": "react", "jsxFactory": "h", "target": "es2022" } }',
        "view.tsx": "const h = (tag: string) => `<${tag}>`; export const view = <p />;",
        "tasks/task.ts": `import { view } from "../view.tsx";
        const replaced = (_method: unknown, context: { name: unknown }) => () => "replaced " + String(context.name);
        class Thing { @replaced greet() { return "original"; } }
        export default () => console.log("SAID", view, new Thing().greet());`,
      };
      expect((await runOnce(subject, files, { nodeFlags: TSX })).said).toEqual([
        "<p> replaced greet",
      ]);
    },
  );

  test("preloads have run, by flag and by NODE_OPTIONS", async () => {
    const files = {
      "a.cjs": "globalThis.a = 'a';",
      "b.mjs": "globalThis.b = 'b';",
      "tasks/task.js":
        "module.exports = () => console.log('SAID', a, b, process.argv.includes('--once'));",
    };
    const options = { nodeFlags: ["-r", "./a.cjs"], env: { NODE_OPTIONS: "--import ./b.mjs" } };
    expect((await runOnce(subject, files, options)).said).toEqual(["a b true"]);
  });

  test("a task file can set the time zone", async () => {
    const files = {
      "tasks/task.js": `new Date(0).getHours();
        process.env.TZ = "Asia/Tokyo";
        module.exports = () => console.log("SAID", String(new Date(0).getHours()));`,
    };
    expect((await runOnce(subject, files, { env: { TZ: "UTC" } })).said).toEqual(["9"]);
  });

  test("a config file's listener hears a stray rejection, and the job succeeds", async () => {
    const files = {
      "graphile.config.js": `process.on("unhandledRejection", (error) => console.log("SAID", error.name, error.code));
        module.exports = {};`,
      "tasks/task.js": `module.exports = async () => {
        Promise.reject(Object.assign(new TypeError("stray"), { code: "E1" }));
        await new Promise((resolve) => setTimeout(resolve, 300));
      };`,
    };
    expect(await runOnce(subject, files)).toMatchObject({ said: ["TypeError E1"], jobs: [] });
  });

  test("all that a listener for the exit prints appears", async () => {
    const files = {
      "tasks/task.js": `process.on("exit", () => { for (let n = 0; n < 20; n++) console.log("SAID", n); });
        module.exports = () => {};`,
    };
    expect((await runOnce(subject, files)).said).toHaveLength(20);
  });
});

describe("in a thread", () => {
  const subject = FILE_RUNNERS[2];

  test("all that a task prints before it loops for ever appears", async () => {
    const files = {
      "tasks/task.js": `module.exports = () => { for (let n = 0; n < 20; n++) console.log("SAID", n); for (;;); };`,
    };
    expect(
      (await runOnce(subject, files, { flags: ["--job-timeout", "200ms"] })).said,
    ).toHaveLength(20);
  });

  test.each([
    ["module.exports = () => process.chdir('..');", /chdir.*--threads 0/],
    ["process.umask(0); module.exports = () => {};", /task.js:1.*umask.*--threads 0/],
    [
      "process.on('SIGTERM', () => {}); module.exports = () => {};",
      /listens for SIGTERM.*--threads 0/,
    ],
  ])("%s names --threads 0", async (source, message) => {
    expect((await runOnce(subject, { "tasks/task.js": source })).output).toMatch(message);
  });

  test.each([
    [{}, /Standard decorators need a loader of your own/],
    [{ experimentalDecorators: true }, /SAID greet/],
  ])(
    "without a loader, a decorator under %j is never misread",
    async (compilerOptions, expected) => {
      const files = {
        "tsconfig.json": JSON.stringify({ compilerOptions }),
        "tasks/task.ts": `const named = (_target: unknown, name: string) => console.log("SAID", name);
        export class Thing { @named greet() {} }
        export default () => {};`,
      };
      expect((await runOnce(subject, files)).output).toMatch(expected);
    },
  );

  test("a loader that hooks only into require is used", async () => {
    const files = {
      "hook.cjs": `require.extensions[".ts"] = (module) => { module.exports = () => console.log("SAID by the hook"); };`,
      "tasks/task.ts": "enum Unused {}",
    };
    expect((await runOnce(subject, files, { nodeFlags: ["-r", "./hook.cjs"] })).said).toEqual([
      "by the hook",
    ]);
  });
});
