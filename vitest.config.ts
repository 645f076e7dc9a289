import { defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    include: ["test/**/*.test.ts"],
    globalSetup: ["test/support/global-setup.ts"],
    setupFiles: ["test/support/setup.ts"],
    testTimeout: 60_000,
    hookTimeout: 60_000,
    // Most tests wait on PostgreSQL or on other processes, not on the CPU.
    maxWorkers: 4,
    // `howdah` is the built package: Node must load it, its threads and task files as for a user.
    server: { deps: { external: [/\/dist\//, /\/howdah-test-/] } },
  },
});
