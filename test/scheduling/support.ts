import { times } from "../support/queue.ts";
import { until } from "../support/wait.ts";

/** The clock of the journal's entries. */
export const now = () => Number(process.hrtime.bigint()) / 1e6;

/** For what must not happen within some time. */
export function timePasses(ms) {
  const end = now() + ms;
  return until(() => now() >= end);
}

/** Has the node get through jobs that take no time, after which it prefetches as much as it ever will. */
export async function warmUp(queue, spec = {}) {
  await queue.add(times(300, () => ({ name: "warm-up", ...spec })));
  await queue.drained();
}

export const failedJobs = (queue, count) =>
  until(async () => {
    const failed = (await queue.jobs()).filter((job) => job.last_error !== null);
    return failed.length >= count && failed;
  });
