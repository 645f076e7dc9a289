import { expect, test } from "vitest";

import { patternText } from "../../src/client/pattern-text.ts";
import { fieldsOf, parsePattern } from "../../src/cron/pattern.ts";

test.each([
  ["0 4 * * *", "0 4 * * *"],
  ["*/15 9-17 * * 1-5", "*/15 9-17 * * 1-5"],
  ["*/10 0,30 1,2,3,7 */2 */3 7", "*/10 0,30 1-3,7 */2 */3 0"],
  ["0,10,20 0-23 1 * 0-7", "0,10,20 * 1 * *"],
  ["@daily", "0 0 * * *"],
])("the crontab's %s is shown as %s, which means the same", (given, shown) => {
  expect(patternText(parsePattern(given))).toBe(shown);
  expect(fieldsOf(parsePattern(shown))).toEqual(fieldsOf(parsePattern(given)));
});

test("a function of the user's has no pattern", () => {
  expect(patternText(() => true)).toBeNull();
});
