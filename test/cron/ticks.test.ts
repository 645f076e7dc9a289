import fc from "fast-check";
import * as stock from "graphile-worker-018";
import { afterEach, describe, expect, test, vi } from "vitest";

import { parseCronItem } from "../../src/cron/parse.ts";
import { Timetable } from "../../src/cron/timetable.ts";

const MINUTE = 60_000;
const DAY = 86_400_000;

const timetable = (match, tz?) =>
  new Timetable(parseCronItem({ task: "t", match, options: { tz } }));
const ticksAfter = (match, tz, from, count) =>
  timetable(match, tz)
    .ticks(Date.parse(from), Infinity, count)
    .map((tick) => new Date(tick).toISOString().slice(5, 16));

function field(min, max) {
  const value = fc.integer({ min, max });
  const term = fc.oneof(
    value.map(String),
    fc
      .uniqueArray(value, { minLength: 2, maxLength: 2 })
      .map(([a, b]) => `${Math.min(a, b)}-${Math.max(a, b)}`),
    fc.integer({ min: 1, max: max + 3 }).map((step) => `*/${step}`),
    fc.constantFrom("*", `${min}-${max}`),
  );
  return fc.array(term, { minLength: 1, maxLength: 2 }).map((terms) => terms.join(","));
}
const stockPatterns = fc
  .tuple(field(0, 59), field(0, 23), field(1, 31), field(1, 12), field(0, 7))
  .map((fields) => fields.join(" "));

afterEach(() => vi.unstubAllEnvs());

test.each(["UTC", "America/St_Johns"])(
  "our ticks equal graphile-worker's on a host in %s",
  (tz) => {
    vi.stubEnv("TZ", tz);
    expect(new Date(0).getTimezoneOffset() === 0).toBe(tz === "UTC");
    const starts = fc
      .integer({ min: 0, max: 4 * 525_600 })
      .map((m) => Date.UTC(2026, 0) + m * MINUTE);
    const agree = fc.property(stockPatterns, starts, (match, start) => {
      const theirs = stock.parseCronItem({ task: "t", match }).match;
      const ours = parseCronItem({ task: "t", match }).match;
      const expected = [];
      let time = start;
      while (time < start + 45 * DAY && expected.length < 25) {
        const at = new Date((time += MINUTE));
        const digest = {
          min: at.getUTCMinutes(),
          hour: at.getUTCHours(),
          date: at.getUTCDate(),
          month: at.getUTCMonth() + 1,
          dow: at.getUTCDay(),
        };
        if (ours(digest) !== theirs(digest)) throw new Error(`They differ at ${at.toISOString()}`);
        if (theirs(digest)) expected.push(time);
      }
      expect(timetable(match).ticks(start, time, 100)).toEqual(expected);
    });
    fc.assert(agree, { numRuns: 75 });
  },
);

test.each([
  ["0 0 1-31 * 1", 52],
  ["0 0 13 * 0-6", 12],
  ["0 0 * * 0,7", 52],
  ["0 0 1-5,3-8 * *", 96],
  ["0 0 31 2 *", 0],
  ["0 0 31 2,4 *", 0],
  ["0 0 31 2 1", 4],
  ["0 0 13 * 5", 61],
  ["0 0 * JAN-mar/2 Fri-sun", 27],
  ["10-40/15 0 1 1 *", 3],
  ["5/20 0 1 1 *", 3],
  ["*/20 0 0 1 1 *", 3],
  ["@yearly", 1],
  ["@monthly", 12],
  ["@weekly", 52],
  ["@daily", 365],
])("%s has %i ticks in 2026", (match, count) => {
  const ticks = timetable(match).ticks(Date.UTC(2026, 0) - 1, Date.UTC(2027, 0) - 1, 1000);
  expect(ticks).toHaveLength(count);
});

test("the 29th of February is found eight years ahead", () => {
  const after = Date.UTC(2096, 2);
  expect(timetable("0 0 29 2 *").ticks(after, Infinity, 1)).toEqual([Date.UTC(2104, 1, 29)]);
});

describe("when the clocks change", () => {
  test.each([
    [
      "skipped times fire once, at the change",
      "0,30 2 * * *",
      "2026-03-28T12:00Z",
      ["03-29T01:00", "03-30T00:00", "03-30T00:30"],
    ],
    [
      "repeated times fire the first time",
      "30 2 * * *",
      "2026-10-24T12:00Z",
      ["10-25T00:30", "10-26T01:30"],
    ],
    [
      "hourly goes on in spring",
      "30 * * * *",
      "2026-03-29T00:00Z",
      ["03-29T00:30", "03-29T01:30", "03-29T02:30"],
    ],
    [
      "hourly goes on in autumn",
      "30 * * * *",
      "2026-10-25T00:00Z",
      ["10-25T00:30", "10-25T01:30", "10-25T02:30"],
    ],
    ["a far tick has its own offset", "0 9 1 7 *", "2026-01-01T00:00Z", ["07-01T07:00"]],
    [
      "a function sees the wall clock",
      ({ hour, min }) => hour === 2 && min === 0,
      "2026-10-24T12:00Z",
      ["10-25T00:00", "10-25T01:00", "10-26T01:00"],
    ],
  ])("%s", (_, match, from, expected) => {
    expect(ticksAfter(match, "Europe/Paris", from, expected.length)).toEqual(expected);
  });

  test("the ticks do not depend on where the search begins", () => {
    const changes = fc.constantFrom(
      ["Europe/Paris", "2026-03-29T01:00Z"],
      ["Europe/Paris", "2026-10-25T01:00Z"],
      ["Australia/Lord_Howe", "2026-04-04T15:00Z"],
      ["America/Santiago", "2026-09-06T04:00Z"],
    );
    const hours = fc.constantFrom("*", "0", "1", "2", "0-3");
    const shifts = fc.integer({ min: -8, max: 8 }).map((quarters) => quarters * 15 * MINUTE);
    const agree = fc.property(changes, hours, shifts, fc.nat(1), ([tz, at], hour, shift, ms) => {
      const [change, match] = [Date.parse(at), `10,40 ${hour} * * *`];
      const [from, until] = [change + shift - ms, change + DAY / 6];
      const all = timetable(match, tz).ticks(change - DAY / 6, until, 99);
      expect(timetable(match, tz).ticks(from, until, 99)).toEqual(all.filter((t) => t > from));
    });
    fc.assert(agree);
  });
});
