// An application that is shipped as one file. `npm run check-package` also tries webpack and Jest.
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";

import { build } from "esbuild";
import { describe, expect, test } from "vitest";

import { application } from "../support/application.ts";
import { testDatabase } from "../support/database.ts";
import { tempFolder } from "../support/files.ts";
import { startProcess } from "../support/nodes.ts";

const program = (imports, options) => `${imports}
  (async () => {
    await addJobAdhoc({}, "task", { n: 7 });
    const task = ({ n }) => (console.log("RAN", n), void setTimeout(() => runner.stop(), 50));
    const runner = await run({ crontab: "0 0 1 1 * task {n:1}", ${options} });
  })().catch((error) => console.log(error.message));`;

const IMPORTS = {
  imports: 'import { addJobAdhoc, run } from "howdah";',
  requires: 'const { addJobAdhoc, run } = require("howdah");',
};

async function runBundled(source, format) {
  const db = testDatabase();
  const cwd = tempFolder({ "tasks/task.cjs": "module.exports = () => {};" });
  const outfile = join(cwd, format === "esm" ? "bundle.mjs" : "bundle.cjs");
  const { warnings } = await build({
    ...{ bundle: true, platform: "node", format, outfile, logLevel: "silent" },
    entryPoints: [join(application({ "main.js": source }), "main.js")],
    // Whatever uses pg needs this in an ES module.
    banner: {
      js:
        format === "esm"
          ? 'import { createRequire as r } from "module"; const require = r(import.meta.url);'
          : "",
    },
  });
  expect(warnings).toEqual([]);
  const env = { DATABASE_URL: db.connectionString, GRAPHILE_WORKER_SCHEMA: db.schema };
  return startProcess(process.execPath, [outfile], { cwd, env }).exited;
}

describe.each(["cjs", "esm"])("a bundle in the format %s", (format) => {
  test.each(Object.keys(IMPORTS))(
    "that %s Howdah installs the schema and runs a job",
    async (way) => {
      const result = await runBundled(program(IMPORTS[way], "taskList: { task }"), format);
      expect(result).toMatchObject({
        code: 0,
        stdout: expect.stringContaining("RAN 7"),
        stderr: "",
      });
    },
  );

  test("says what threads need", async () => {
    const { stdout } = await runBundled(program(IMPORTS.imports, "threads: 1"), format);
    expect(stdout).toMatch(/threads needs its files. Leave the package "howdah" external/);
  });
});

test("no type declaration needs esModuleInterop for pg", () => {
  const folder = new URL("../../dist/types/", import.meta.url);
  const texts = readdirSync(folder, { recursive: true })
    .filter((name) => name.endsWith(".d.ts"))
    .map((name) => [name, readFileSync(new URL(name, folder), "utf8")]);
  expect(
    texts.filter(([, text]) => /^import (type )?pg\b/m.test(text)).map(([name]) => name),
  ).toEqual([]);
});
