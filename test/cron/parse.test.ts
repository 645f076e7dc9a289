import { join } from "node:path";

import fc from "fast-check";
import * as stock from "graphile-worker-018";
import { expect, test } from "vitest";

import {
  checkParsedItems,
  parseCronItem,
  parseCronItems,
  parseCrontab,
  parseLines,
  readCrontab,
} from "../../src/cron/parse.ts";
import { beyondStock } from "../../src/cron/stock-syntax.ts";
import { tempFolder } from "../support/files.ts";

const comparable = (item) => ({
  ...Object.fromEntries(Object.entries(item)),
  match: item.match.parsedCronMatch,
});
const read = (content) => readCrontab(join(tempFolder({ crontab: content }), "crontab"));

test("a line parses as in graphile-worker, or is marked as one that it cannot read", () => {
  const mostly = (usual, others) =>
    fc.oneof(
      { arbitrary: fc.constantFrom(...usual), weight: 8 },
      { arbitrary: fc.constantFrom(...others), weight: 1 },
    );
  const options = fc.record(
    {
      id: mostly(["a", "_b-1"], ["a:b", "1", "a.b"]),
      fill: mostly(["0s", "4w3d2h1m", "1m1h"], ["1.5h", "500ms"]),
      max: fc.constantFrom("1", "025"),
      queue: mostly(["q", "1:a-b"], ["a/b", "a.b"]),
      priority: fc.constantFrom("-3", "0", "7"),
      jobKey: fc.constantFrom("k", "a+b%20c", "a=b#c", "%zz"),
      jobKeyMode: fc.constantFrom("replace", "preserve_run_at"),
    },
    { requiredKeys: [] },
  );
  const lines = fc.tuple(
    mostly(
      ["* * * * *", "*/5\t1-3  1,2 * 7"],
      ["@daily", "* * * * * *", "0 0 * * mon", "1-9/2 * * * *", "5-5 * * * *"],
    ),
    mostly(["t", "sun", "mail/a:b-c"], ["a.b", "é"]),
    options.map((given) =>
      Object.entries(given)
        .map((pair) => pair.join("="))
        .join("&")
        .replace(/^./, "?$&"),
    ),
    fc.constantFrom("", "{}", "{a: 'x  # ?y}', b: [1,],}", '{"u":{"v":null}}'),
  );
  const agree = fc.property(lines, (parts) => {
    const text = parts.join(" ");
    const [line] = parseLines(text, "crontab");
    if (beyondStock(line).length > 0) expect(() => stock.parseCrontab(text)).toThrow();
    else expect(comparable(line.item)).toEqual(comparable(stock.parseCrontab(text)[0]));
  });
  fc.assert(agree, { numRuns: 500 });
});

test("items in code parse as in graphile-worker", () => {
  const items = [
    { task: "a b", match: "0 4 * * *" },
    { task: "b", match: () => true, identifier: "c", payload: { n: 1 }, options: { jobKey: "k" } },
    { task: "d", match: "* * * * *", payload: null, options: { backfillPeriod: 5, priority: 1 } },
  ];
  const theirs = stock.parseCronItems(items);
  expect(parseCronItems(items).map(comparable)).toEqual(theirs.map(comparable));
  expect(checkParsedItems(theirs)).toEqual(theirs);
});

const CLEAN = "# café\n0 4 * * * a ?fill=1h {name: 'é'}\n\n*/5 * * * * b ?max=2\n@daily c\n";
test.each([
  ["a byte-order mark", `\uFEFF${CLEAN}`],
  ["UTF-16", Buffer.from(`\uFEFF${CLEAN}`, "utf16le")],
  ["big-endian UTF-16", Buffer.from(`\uFEFF${CLEAN}`, "utf16le").swap16()],
  ["CRLF", CLEAN.replaceAll("\n", "\r\n")],
  ["tabs", CLEAN.replaceAll(" ", "\t")],
  ["spaces round lines", CLEAN.replaceAll("\n", "  \n ")],
  ["no last newline", CLEAN.trim()],
])("a file with %s reads like a clean one", async (_, content) => {
  const expected = parseCrontab(CLEAN).map(comparable);
  expect((await read(content)).map(comparable)).toEqual(expected);
  if (typeof content === "string") expect(parseCrontab(content).map(comparable)).toEqual(expected);
});

test.each([
  ["60 * * * * t", 'the minute must be from 0 to 59, not "60"'],
  ["* * * * monday t", 'Did you mean "mon"?'],
  ["* 5-3 * * * t", "runs backwards"],
  ["*/0 * * * * t", "a step of at least 1"],
  ["* * L * * t", "the day must be"],
  ["1,,2 * * * * t", "is not a number"],
  ["* * * * t", "a field or the task is missing"],
  ["* * * * t ?max=1", "a field or the task is missing"],
  ["* * * * * /bin/true", "is not a task name"],
  ["@dayly t", 'Did you mean "@daily"?'],
  ["CRON_TZ=UTC", "cannot set variables"],
  ["* * * * * t ?fil=1h", 'Did you mean "fill"?'],
  ["* * * * * t ?fill=5", '"fill" must be a period'],
  ["* * * * * t ?max=0", '"max" must be a whole number from 1'],
  ["* * * * * t ?max=1&max=2", "given twice"],
  ["* * * * * t ?tz=Europe/Pariss", 'Did you mean "Europe/Paris"?'],
  ["* * * * * t {a:}", "the payload is not a JSON5 object"],
  ["* * * * * t [1]", "may follow the task"],
  ["* * * * * t # why", "a line of its own"],
  ["* * * * * t {} // why", "a line of its own"],
  ["* * * * * first", 'duplicate identifier "first", which line 1'],
  ["* * * * * \x1b[2J", '"\uFFFD[2J"'],
])("%j is refused with its file, line and cause", async (line, cause) => {
  const error = await read(`* * * * * first\n\n${line}\n`).catch((thrown) => thrown);
  expect(error).toMatchObject({ name: "HowdahError", message: expect.stringContaining(cause) });
  expect(error.message).toMatch(/^\S+crontab:3: /);
});

test("bad items in code are refused", async () => {
  const item = { task: "t", match: "* * * * *" };
  expect(() => parseCronItem({ task: "t", pattern: "* * * * *" })).toThrow('rename "pattern"');
  expect(() => parseCronItems([item, { ...item, match: "*" }])).toThrow(/item 1: .*five fields/);
  expect(() => parseCronItem({ ...item, options: { queuName: "q" } })).toThrow('"queueName"?');
  expect(() => checkParsedItems([item])).toThrow("[0] is not parsed");
  expect(() => checkParsedItems(parseCronItems([item, item]))).toThrow("duplicate identifier");
  await expect(readCrontab(join(tempFolder(), "none"))).rejects.toMatchObject({ code: "ENOENT" });
});
