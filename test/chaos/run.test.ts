import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

import { expect, onTestFinished, test } from "vitest";

import { checkEvidence } from "../../dev/chaos/checker.ts";
import { capUsage, rateUsage } from "../../dev/chaos/checks/limits.ts";
import { countEvents } from "../../dev/chaos/event-counts.ts";
import { runChaos } from "../../dev/chaos/run.ts";
import { hasRedisServer } from "../../dev/redis.ts";

// A run that goes wrong waits for recovery before it gives its verdict.
const TIMEOUT_MS = 120_000;

async function chaos(options) {
  const folder = mkdtempSync(join(tmpdir(), "howdah-chaos-"));
  onTestFinished(({ task }) => {
    if (task.result?.state === "fail") console.error(`The record and the logs are in ${folder}`);
    else rmSync(folder, { recursive: true });
  });
  const run = await runChaos({ seed: 1, folder, ...options });
  return {
    ...run,
    violations: checkEvidence(run.evidence).flatMap((finding) => finding.violations),
  };
}

test(
  "a short run with every kind of fault breaks no guarantee",
  { timeout: TIMEOUT_MS },
  async ({ signal }) => {
    const { evidence, violations } = await chaos({
      jobs: 8_000,
      faults: 14,
      spacingMs: 1_000,
      signal,
    });

    expect(violations).toEqual([]);
    expect(evidence.workflows.length).toBeGreaterThan(70);
    expect(new Set(evidence.faults.map((fault) => fault.kind)).size).toBe(10);
    const filled = [...rateUsage(evidence), ...capUsage(evidence)]
      .filter(({ counted, limit }) => counted.length === limit)
      .map(({ run }) => evidence.jobs[run.key].task);
    expect(new Set(filled)).toEqual(new Set(Object.keys(evidence.limits)));
    expect([...countEvents(evidence).keys()]).toEqual(
      expect.arrayContaining([
        ...["cancel", "replace", "remove"].map((kind) => `Calls to ${kind} a job: waiting`),
        // Which of the few calls catch a job as it runs is a matter of timing.
        expect.stringMatching(/^Calls to .*: running$/),
        ...Object.keys(evidence.timeouts).map((task) => `Timeouts: ${task}`),
      ]),
    );
  },
);

test(
  "a job that is deleted behind the nodes' backs is reported",
  { timeout: TIMEOUT_MS },
  async ({ signal }) => {
    const sabotage = (database) =>
      database.query(`
      create function steal_job() returns trigger language plpgsql as $$
      begin
        delete from graphile_worker._private_jobs where id = new.id;
        return null;
      end $$;
      create trigger steal_job after insert on graphile_worker._private_jobs
      for each row when (new.payload ->> 'key' = '42') execute function steal_job()`);

    const { violations } = await chaos({ jobs: 200, faults: 0, sabotage, signal });

    expect(violations).toEqual(["job 42 never completed, and is gone"]);
  },
);

test.skipIf(!hasRedisServer())(
  "the nodes can keep their rate limits in a Redis that fails over",
  { timeout: TIMEOUT_MS },
  async ({ signal }) => {
    const faults = { faults: 1, only: ["Redis failover"], spacingMs: 0 };
    const { evidence, redisCalls, violations } = await chaos({
      jobs: 300,
      ...faults,
      redis: true,
      signal,
    });

    expect(violations).toEqual([]);
    expect(evidence.faults).toMatchObject([{ kind: "Redis failover" }]);
    expect(redisCalls).toBeGreaterThan(0);
  },
);
