import { expect, test } from "vitest";

import { timelineOf } from "../../src/dashboard/timeline.ts";

const sample = (seconds, completed, depth) => ({
  at: new Date(seconds * 1000).toISOString(),
  completed,
  failed: completed / 10,
  depth,
});
const activity = {
  stepSeconds: 10,
  samples: [sample(50, 999, 9), sample(60, 100, 4), sample(70, 300, 2), sample(100, 5, 7)],
};

test("steps become rates, with gaps in the depth and without the step under way", () => {
  expect(timelineOf(activity, 104_000, 40)).toEqual({
    times: [60_000, 70_000, 80_000, 90_000],
    completed: [10, 30, 0, 0],
    failed: [1, 3, 0, 0],
    depth: [4, 2, null, null],
  });
});

test("a longer interval has the mean rate and the greatest depth", () => {
  expect(timelineOf(activity, 104_000, 40, 2)).toMatchObject({
    completed: [20, 0],
    depth: [4, null],
  });
});
