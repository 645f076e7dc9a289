import { allowedCpus } from "../../config/cpus.ts";
import type { Queryable } from "../../db/database.ts";
import { readGauges } from "../../db/gauges.ts";
import { monotonicNow } from "../../support/clock.ts";
import { Loop } from "../../support/service.ts";
import type { Service } from "../../support/service.ts";
import type { Slots } from "../../worker-thread/slots.ts";
import type { NodeContext } from "../context.ts";
import type { TaskCatalog } from "../task-catalog.ts";

const SAMPLE_MS = 1_000;
const FULL_SAMPLES = 3;
const RECHECK_MS = 60_000;
/** Below this share of its cores, the process could do more. */
const BUSY_SHARE = 0.7;

/** The default is one job at a time, as in graphile-worker. A node says once when that holds it back. */
export function slotAdviser(
  { settings, logger }: NodeContext,
  db: Queryable,
  catalog: TaskCatalog,
  slots: Slots,
): Service {
  const { concurrency, threads } = settings;
  const read = (): { at: number; cpu: NodeJS.CpuUsage } => ({
    at: monotonicNow(),
    cpu: process.cpuUsage(),
  });
  let since = read();
  let fullSamples = 0;

  return new Loop(async () => {
    fullSamples = slots.inUse < concurrency ? 0 : fullSamples + 1;
    if (fullSamples === 1) since = read();
    if (fullSamples <= FULL_SAMPLES) return SAMPLE_MS;
    fullSamples = 0;

    const { user, system } = process.cpuUsage(since.cpu);
    const usedCores = (user + system) / 1_000 / (monotonicNow() - since.at);
    const cores = allowedCpus();
    if (usedCores > BUSY_SHARE * cores) return RECHECK_MS;
    const gauges = await readGauges(
      db,
      catalog.tasks.map(({ name }) => name),
    ).catch(() => undefined);
    if (!gauges || gauges.depth <= 2 * concurrency || gauges.oldestDueSeconds < FULL_SAMPLES)
      return RECHECK_MS;

    const suggested = Math.max(4 * concurrency, 4 * cores);
    logger.info(
      `Jobs are waiting while this node uses ${usedCores.toFixed(1)} of ${cores} cores, as it runs only ${concurrency} at a time. ` +
        `Try --jobs ${suggested} (concurrency)${threads === 0 ? ", and threads if they compute" : ""}.`,
    );
    return Infinity;
  });
}
