import { mkdirSync, readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";

import { expect, test } from "vitest";

import { projectFile, tempFolder } from "../support/files.ts";
import { startProcess } from "../support/nodes.ts";
import { testDatabase } from "../support/database.ts";

const PROGRAM = readFileSync(projectFile("test/compat/fixtures/typed-program.ts"), "utf8");
const OUTPUT = [
  "greet: hello ADA",
  "double: 6",
  "2 string true",
  "greet: hello GRACE",
  "double: 10",
  "unwanted true",
  "double: 20",
];

const compilerOptions = {
  strict: true,
  module: "nodenext",
  target: "es2022",
  lib: ["es2023", "esnext.disposable"],
  types: ["node"],
  skipLibCheck: true,
};

/** An application's folder, with the program as CommonJS and as ESM, and one package to import. */
function application(name, packageFolder) {
  const source = PROGRAM.replace('from "graphile-worker"', `from "${name}"`);
  const folder = tempFolder({
    "program.cts": source,
    "program.mts": source,
    "tsconfig.json": JSON.stringify({ compilerOptions, files: ["program.cts", "program.mts"] }),
  });
  mkdirSync(join(folder, "node_modules"));
  symlinkSync(packageFolder, join(folder, "node_modules", name));
  symlinkSync(projectFile("node_modules/@types"), join(folder, "node_modules/@types"));
  return folder;
}

test.each([
  ["graphile-worker", projectFile("node_modules/graphile-worker-018")],
  ["howdah", projectFile("")],
])("a typed program compiles and runs on %s, as CommonJS and ESM", async (name, packageFolder) => {
  const cwd = application(name, packageFolder);
  const node = (...args) => startProcess(process.execPath, args, { cwd }).exited;

  const compiled = await node(projectFile("node_modules/typescript/bin/tsc"));
  expect(compiled).toMatchObject({ stdout: "", code: 0 });

  for (const program of ["program.cjs", "program.mjs"]) {
    const db = testDatabase();
    const result = await node(program, db.connectionString, db.schema);
    expect(result, result.stderr).toMatchObject({ code: 0, stdout: `${OUTPUT.join("\n")}\n` });
  }
});
