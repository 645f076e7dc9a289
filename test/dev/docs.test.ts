import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";

import { expect, test } from "vitest";

import { optionsPage, OPTIONS_PAGE } from "../../dev/option-reference.ts";
import { projectFile } from "../support/files.ts";

test("the option reference matches the option table (npm run docs)", async () => {
  expect(readFileSync(OPTIONS_PAGE, "utf8")).toBe(await optionsPage());
});

test("every link between pages leads to a file", () => {
  const docs = readdirSync(projectFile("docs")).filter((name) => name.endsWith(".md"));
  const pages = ["README.md", ...docs.map((name) => `docs/${name}`)].map(projectFile);
  const broken = pages.flatMap((page) =>
    [...readFileSync(page, "utf8").matchAll(/\]\((?!https?:|#)([^)#]+)/g)]
      .map(([, target]) => join(dirname(page), target))
      .filter((path) => !existsSync(path)),
  );
  expect(broken).toEqual([]);
});
