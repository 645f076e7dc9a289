import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";

import { expect, test } from "vitest";

import { optionsPage, OPTIONS_PAGE } from "../../dev/generated/option-reference.ts";
import { application, compile } from "../support/application.ts";
import { testDatabase } from "../support/database.ts";
import { projectFile } from "../support/files.ts";
import { startProcess } from "../support/nodes.ts";

const docs = readdirSync(projectFile("docs")).filter((name) => name.endsWith(".md"));
const PAGES = ["README.md", "CONTRIBUTING.md", ...docs.map((name) => `docs/${name}`)];
const read = (page) => readFileSync(projectFile(page), "utf8");
const ESM = { "package.json": '{ "type": "module" }' };

/** A page's code, by the file name in each block's first line. */
function filesOf(page) {
  const blocks = [...read(page).matchAll(/^```(ts|js)\n(.*?)^```/gms)];
  return Object.fromEntries(
    blocks.map(([, language, code], index) => [
      /^\/\/ (\S+\.m?[tj]s)\b/.exec(code)?.[1] ?? `block-${index}.${language}`,
      code,
    ]),
  );
}

test("the option reference matches the option table (npm run docs)", async () => {
  expect(readFileSync(OPTIONS_PAGE, "utf8")).toBe(await optionsPage());
  expect(await optionsPage()).toContain("`HOWDAH_JOB_TIMEOUT`");
});

test("every link between pages leads to a file, and to a heading in it", () => {
  const anchorsOf = (page) =>
    [...read(page).matchAll(/^#+ (.*)/gm)].map(([, heading]) =>
      heading
        .toLowerCase()
        .replace(/[^\w -]/g, "")
        .replaceAll(" ", "-"),
    );
  const broken = PAGES.flatMap((page) =>
    [...read(page).matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g)]
      .filter(([, path, anchor]) => {
        const target = path ? join(dirname(page), path) : page;
        return !existsSync(projectFile(target)) || (anchor && !anchorsOf(target).includes(anchor));
      })
      .map(([link]) => `${page}: ${link}`),
  );
  expect(broken).toEqual([]);
});

test("the README lists every page", () => {
  expect(docs.filter((name) => !read("README.md").includes(`(docs/${name})`))).toEqual([]);
});

test("the code on every page compiles", async () => {
  const files = PAGES.flatMap((page) =>
    Object.entries(filesOf(page)).map(([name, code]) => [`${page}/${name}`, `${code}export {};`]),
  );
  const flags = "--noEmit --allowImportingTsExtensions --checkJs --noImplicitAny false".split(" ");
  const cwd = application({ ...ESM, ...Object.fromEntries(files) });
  const compiled = await compile(cwd, [...flags, ...files.map(([name]) => name)]);
  expect(compiled).toMatchObject({ stdout: "", code: 0 });
});

test.each(PAGES.filter((page) => "demo.ts" in filesOf(page)))(
  "the demo in %s prints what it says",
  async (page) => {
    const db = testDatabase();
    const cwd = application({ ...ESM, ...filesOf(page) });
    const env = { DATABASE_URL: db.connectionString, HOWDAH_SCHEMA: db.schema };
    const tsx = ["--import", projectFile("node_modules/tsx/dist/loader.mjs")];
    const result = await startProcess(process.execPath, [...tsx, "demo.ts"], { cwd, env }).exited;
    expect(result).toMatchObject({ code: 0, stderr: "" });
    const promised = [...read(page).matchAll(/\/\/ prints (.*)/g)].map(([, line]) => line);
    expect(result.stdout.split("\n")).toEqual(expect.arrayContaining(promised));
  },
);
