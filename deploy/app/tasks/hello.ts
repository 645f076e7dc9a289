import { setTimeout as sleep } from "node:timers/promises";

import type { JobHelpers } from "howdah";

/** Stands for a task that waits on another service. */
export default async function hello(
  { name = "world", waitMs = 0 }: { name?: string; waitMs?: number },
  { logger, abortSignal }: JobHelpers,
) {
  await sleep(waitMs, undefined, { signal: abortSignal });
  logger.info(`Hello, ${name}`);
}
