import { expect, test } from "vitest";

import { tempFolder } from "../support/files.ts";
import { howdah } from "../support/nodes.ts";

const cron = (files, ...args) => howdah(["cron", ...args], { cwd: tempFolder(files) }).exited;

test("howdah cron prints ticks, warnings and what a stock node cannot read", async () => {
  const crontab = "0 4 * * 1 a\n@yearly b ?tz=Asia/Tokyo&id=%1B[2J\n0 0 30 2 * c\n";
  const { code, stdout } = await cron({ crontab }, "--count", "2");
  const [a, b, c] = stdout.split("\n\n");
  expect(code).toBe(0);
  expect(a).toMatch(/^a: 0 4 \* \* 1 in UTC(\n {2}\S+T04:00:00Z {2}Mon){2}$/);
  expect(b).toMatch(/12-31T15:00:00Z {2}\w+ \d+-01-01 00:00:00/);
  expect(b).toContain("cannot read: an @ shorthand, the tz option, this id");
  expect(b).not.toContain("\x1b");
  expect(c).toContain("never fires");
});

test.each([
  [{}, "There is no crontab"],
  [{ "crontab/file": "" }, "Cannot read the crontab"],
  [{ crontab: "\n* * * * * t ?mx=1" }, 'crontab:2: there is no option "mx". Did you mean "max"?'],
])("howdah cron fails on %j", async (files, message) => {
  expect(await cron(files)).toMatchObject({ code: 1, stderr: expect.stringContaining(message) });
});
