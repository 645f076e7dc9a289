import { readFileSync } from "node:fs";

import { expect, test } from "vitest";

import { application, compile } from "../support/application.ts";
import { projectFile } from "../support/files.ts";

test("the compiler accepts right payloads and refuses wrong ones", async () => {
  const source = readFileSync(projectFile("test/tasks/fixtures/types.ts"), "utf8");
  const compiled = await compile(application({ "types.mts": source }), ["--noEmit", "types.mts"]);
  expect(compiled).toMatchObject({ stdout: "", code: 0 });
});
