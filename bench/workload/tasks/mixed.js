import { setTimeout as sleep } from "node:timers/promises";

import { compute } from "../compute.js";
import { recordStart } from "../recorder.js";

/** See ../../scenarios/mixed.ts. A retry succeeds, and is not counted. */
export default async function mixed({ n, rounds, ms, fails }, helpers) {
  const isFirstAttempt = helpers.job.attempts === 1;
  if (isFirstAttempt) recordStart(n);
  if (rounds) {
    compute(rounds);
  } else {
    await helpers.query("select $1::integer as n", [n]);
    await sleep(ms);
    helpers.logger.info(`Handled ${n}`);
  }
  if (fails && isFirstAttempt) throw new Error(`Job ${n} was refused`);
}
