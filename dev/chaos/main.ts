// `npm run chaos`: real nodes work through jobs under faults, and a checker judges their record.
import { randomInt } from "node:crypto";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import path from "node:path";

import { Command, InvalidArgumentError, Option } from "commander";

import { showProgress } from "../progress.ts";
import { hasRedisServer } from "../redis.ts";
import { runScript } from "../script.ts";
import { checkEvidence } from "./checker.ts";
import type { FaultKind } from "./evidence.ts";
import { FAULT_KINDS } from "./fault-plan.ts";
import { runChaos } from "./run.ts";
import { formatSummary } from "./summary.ts";

interface Flags {
  seed?: number;
  jobs: number;
  faults: number;
  only?: FaultKind[];
  redis?: true;
  keep?: true;
}

const options = new Command("npm run chaos --")
  .description("Runs Howdah and graphile-worker nodes under faults, and checks what they did.")
  .option("--seed <number>", "decides the jobs and the faults (default: a new one)", wholeNumber)
  .option("--jobs <count>", "how many jobs to add", wholeNumber, 200_000)
  .option("--faults <count>", "how many faults to cause", wholeNumber, 100)
  .addOption(new Option("--only <kinds...>", "cause only these faults").choices(FAULT_KINDS))
  .option("--redis", "keep the rate limits in a Redis that fails over (needs redis-server)")
  .option("--keep", "keep the record and the logs even if all is well")
  .parse()
  .opts<Flags>();

await runScript("chaos run", async (signal) => {
  const { seed = randomInt(1_000_000), jobs, faults, only, redis, keep } = options;
  if (redis && !hasRedisServer()) throw new Error("--redis needs redis-server on the PATH");
  if (!redis && only?.includes("Redis failover")) throw new Error("a failover needs --redis");
  const folder = mkdtempSync(path.join(tmpdir(), "howdah-chaos-"));
  console.log(
    `Chaos run with --seed ${seed} --jobs ${jobs} --faults ${faults}${redis ? " --redis" : ""}`,
  );

  const progress = showProgress("Added", 15_000);
  const onAdded = (added: number): void => progress.update(added, jobs);
  let hasPassed = false;
  try {
    const run = await runChaos({
      seed,
      jobs,
      faults,
      only,
      redis,
      folder,
      signal,
      onAdded,
    }).finally(() => progress.close());
    const findings = checkEvidence(run.evidence);
    console.log(formatSummary(run, findings));
    const violations = findings.flatMap((finding) => finding.violations).length;
    if (violations > 0) throw new Error(`the checker found ${violations} violations`);
    hasPassed = true;
  } finally {
    if (hasPassed && !keep) rmSync(folder, { recursive: true });
    else console.log(`The record and the nodes' logs are in ${folder}`);
  }
});

function wholeNumber(text: string): number {
  if (!/^\d{1,15}$/.test(text)) throw new InvalidArgumentError("It must be a whole number.");
  return Number(text);
}
