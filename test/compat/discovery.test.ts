import { symlinkSync } from "node:fs";
import { join } from "node:path";

import { describe, expect, test } from "vitest";

import { tempFolder } from "../support/files.ts";
import { FILE_RUNNERS, LIBRARIES, setUp } from "./subjects.ts";

/** Source of a handler that logs which file it came from. */
const says = (text) => `(payload, helpers) => helpers.logger.info("ran ${text}")`;
const moduleAt = (path) =>
  `${path.endsWith(".mjs") ? "export default" : "module.exports ="} ${says(path)};`;
const modules = (...paths) => Object.fromEntries(paths.map((path) => [path, moduleAt(path)]));
const script = (text) => `#!/bin/sh\ncat > /dev/null\necho "ran ${text}"\n`;

describe.each(LIBRARIES)("$name", ({ lib }) => {
  const logger = new lib.Logger(() => () => {});

  async function namesAt(path) {
    const { tasks, release } = await lib.getTasks({ logger }, path);
    await release();
    expect(Object.values(tasks).every((task) => lib.isValidTask(task))).toBe(true);
    return Object.keys(tasks).sort();
  }
  const namesOf = (files) => namesAt(tempFolder(files));

  describe("getTasks", () => {
    test("names a task by its path, and an index file is like any other", async () => {
      const files = modules("index.js", "mail.js", "mail/index.cjs", "mail/eu/welcome.mjs");
      expect(await namesOf(files)).toEqual(["index", "mail", "mail/eu/welcome", "mail/index"]);
    });

    test("takes names of letters, digits, dashes and underscores", async () => {
      const taken = modules("1st.js", "Send-Mail.js", "_private.js");
      const odd = modules(".hidden.js", "a space.js", "a:colon.js", "é.js");
      const inOddFolders = modules(".git/a.js", "v1.2/a.js", "a space/a.js");
      expect(await namesOf({ ...taken, ...odd, ...inOddFolders })).toEqual([
        "1st",
        "Send-Mail",
        "_private",
      ]);
    });

    test("passes over tests, declarations and files that it cannot run", async () => {
      const broken = "throw new Error('must not be loaded');";
      const others = ["a.test.js", "b.test.js", "a.d.ts", "a.js.map", "c.json", "d.md", "e.sh"];
      const files = Object.fromEntries(others.map((name) => [name, broken]));
      expect(await namesOf({ ...files, ...modules("a.js") })).toEqual(["a"]);
    });

    test("names an executable by what comes before its first dot", async () => {
      const files = { bare: script(""), "one.sh": script(""), "two.v2.py": script("") };
      expect(await namesOf(files)).toEqual(["bare", "one", "two"]);
    });

    test("follows a link to a file, but not one to a folder", async () => {
      const [folder, elsewhere] = [tempFolder(), tempFolder(modules("target.js"))];
      symlinkSync(join(elsewhere, "target.js"), join(folder, "link.js"));
      symlinkSync(elsewhere, join(folder, "linked"));
      expect(await namesAt(folder)).toEqual(["link"]);
    });

    test.each([
      ["tasks.cjs", "module.exports = { a() {}, b() {}, limit: 5 };"],
      ["named.mjs", "export const a = () => {}, b = () => {}, limit = 5;"],
      ["default.mjs", "export default { a() {}, b() {} };"],
    ])("takes the functions that a single file exports: %s", async (name, source) => {
      expect(await namesAt(join(tempFolder({ [name]: source }), name))).toEqual(["a", "b"]);
    });

    test.each([
      ["object.js", "module.exports = { task() {} };"],
      ["named.mjs", "export const task = () => {};"],
    ])("refuses a module in a folder that exports no handler: %s", async (name, source) => {
      await expect(namesOf({ [name]: source })).rejects.toThrow(name);
    });

    test("refuses a path that does not exist", async () => {
      const missing = join(tempFolder(), "missing");
      await expect(namesAt(missing)).rejects.toThrow(missing);
    });

    test("returns the handlers themselves", async () => {
      const folder = tempFolder({ "double.js": "module.exports = (n) => n * 2;" });
      const { tasks } = await lib.getTasks({ logger }, folder);
      expect(tasks.double(21)).toBe(42);
    });
  });

  test("isValidTask accepts functions only", () => {
    const values = [() => {}, async () => {}, {}, null, undefined, "task"];
    expect(values.filter((value) => lib.isValidTask(value))).toEqual(values.slice(0, 2));
  });

  test("getCronItems reads a crontab, and finds a missing one empty", async () => {
    const crontab = "# comment\n0 4 * * * a ?id=x&fill=1h&max=2&queue=q {n:1}\n* * * * * b\n";
    const folder = tempFolder({ crontab });
    const { items, release } = await lib.getCronItems({ logger }, join(folder, "crontab"));
    await release();
    expect(items).toMatchObject([
      {
        task: "a",
        identifier: "x",
        payload: { n: 1 },
        options: { backfillPeriod: 3_600_000, maxAttempts: 2, queueName: "q" },
      },
      { task: "b", identifier: "b", payload: null, options: { backfillPeriod: 0 } },
    ]);
    const at = (hour) => items[0].match({ min: 0, hour, date: 1, month: 1, dow: 4 });
    expect([at(4), at(5)]).toEqual([true, false]);
    expect((await lib.getCronItems({ logger }, join(folder, "missing"))).items).toEqual([]);
  });
});

describe.each(FILE_RUNNERS)("the file that $name runs", (subject) => {
  /** Runs one job of each task, and checks what each said. */
  async function expectToRun(expected, files, options = {}) {
    const t = await setUp(subject);
    for (const task of Object.keys(expected)) await t.add(task);
    await t.runOnce({ ...t.taskFiles(files), ...options });
    const ran = t.logs
      .filter(({ message }) => message.startsWith("ran "))
      .map(({ scope, message }) => [scope.taskIdentifier, message.slice(4).trim()]);
    expect(Object.fromEntries(ran)).toEqual(expected);
  }

  test("is the .js, then the .cjs, then the .mjs, then an executable", async () => {
    await expectToRun(
      { a: "a.js", b: "b.cjs", "in/c": "in/c.mjs", d: "d.js", e: "e.js", f: "f.js" },
      {
        ...modules("a.js", "a.cjs", "a.mjs", "b.cjs", "b.mjs", "in/c.mjs"),
        "in/c.sh": script("in/c.sh"),
        "d.js": `#!/usr/bin/env node\n${moduleAt("d.js")}`,
        "e.js": `exports.default = ${says("e.js")};`,
        "f.js": `exports.__esModule = true; exports.default = ${says("f.js")};`,
      },
    );
  });

  test("follows the order of fileExtensions", async () => {
    await expectToRun(
      { a: "a.mjs", b: "b.task.js", c: undefined },
      modules("a.js", "a.mjs", "b.js", "b.task.js", "c.cjs"),
      { preset: { worker: { fileExtensions: [".mjs", ".task.js", ".js"] } } },
    );
  });
});
