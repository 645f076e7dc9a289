import { readFileSync } from "node:fs";

import { expect, test } from "vitest";

import { PUBLIC_API_FILE, publicApi } from "../../dev/generated/public-api.ts";
import { projectFile } from "../support/files.ts";
import { startProcess } from "../support/nodes.ts";

test("the public API is as listed (npm run docs)", () => {
  expect(publicApi()).toBe(readFileSync(PUBLIC_API_FILE, "utf8"));
});

test("the package holds the build and the alias, and none of its peers", async () => {
  const args = ["pack", "--dry-run", "--json", "--ignore-scripts"];
  const { stdout } = await startProcess("npm", args, { cwd: projectFile("") }).exited;
  const tops = new Set(JSON.parse(stdout)[0].files.map(({ path }) => path.split("/")[0]));
  expect([...tops].sort()).toEqual(["LICENSE", "README.md", "alias", "dist", "package.json"]);
  const { dependencies } = JSON.parse(readFileSync(projectFile("package.json"), "utf8"));
  expect(Object.keys(dependencies).join()).not.toMatch(/graphile-worker|pg-boss|bullmq|embedded/);
});
