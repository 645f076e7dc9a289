import { expect, test } from "vitest";

import { startScript } from "./support.ts";

async function runSuite(REQUIRE_TEST_PROGRAMS) {
  const vitest = startScript("node_modules/vitest/vitest.mjs", {
    args: ["run", "--config", "test/dev/fixtures/vitest.config.ts"],
    env: { REQUIRE_TEST_PROGRAMS, NO_COLOR: "1" },
  });
  return { status: await vitest.ended, output: vitest.output() };
}

test("a suite whose program is missing is skipped by name", async () => {
  const { status, output } = await runSuite("");

  expect(status, output).toBe(0);
  expect(output).toContain('SKIPPED "absent": howdah-absent-program is not installed');
  expect(output).toContain("1 passed | 1 skipped");
});

test("it fails instead when programs are required", async () => {
  const { status, output } = await runSuite("1");

  expect(status).toBe(1);
  expect(output).toContain("Error: howdah-absent-program is not installed");
});
