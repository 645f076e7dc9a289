import { expect, test } from "vitest";

import { checkWorkflows } from "../../dev/chaos/checks/workflows.ts";

const FIRST_RUN = { wasRecorded: false, wasHeld: true };
const WHOLE = { flow: 0, writes: ["first=0", "last=130"], runs: [FIRST_RUN], hasSteps: false };

test.each([
  [{}, 0],
  [{ runs: [FIRST_RUN, { wasRecorded: true, wasHeld: false }] }, 0],
  [{ runs: [FIRST_RUN, { wasRecorded: true, wasHeld: true }] }, 1],
  [{ writes: ["first=0", "first=0", "last=130"] }, 1],
  [{ writes: ["first=0", "last=129"] }, 1],
  [{ writes: ["first=0"], hasSteps: true }, 1],
])("a workflow with %j has %i violations", (changes, count) => {
  expect(checkWorkflows({ workflows: [{ ...WHOLE, ...changes }] }).violations).toHaveLength(count);
});
