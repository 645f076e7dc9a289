import { availableParallelism } from "node:os";

import { showProgress } from "../../dev/progress.ts";
import { batchingGraphile, GRAPHILE_BEST } from "../engines/graphile-worker.ts";
import { type SharedEngine, SLOTS } from "../engines/shared-schema.ts";
import { measureDrain } from "../measure/drain.ts";
import { formatFigure } from "../report/figure.ts";
import type { Context } from "./scenario.ts";

export interface Setting {
  name: string;
  engine: SharedEngine;
  processes: number;
}

/** All processes together stay inside PostgreSQL's default of 100. */
const CONNECTIONS = 80;
const WINDOW_MS = 3_000;

/** Tries each setting once. The winner is measured afresh, so that a lucky run does not count. */
export async function sweepGraphile(
  { database, quick, signal }: Context,
  count: number,
): Promise<{ best: Setting; note: string }> {
  const tried: { setting: Setting; rate: number }[] = [];
  for (const setting of quick ? settings().slice(-1) : settings()) {
    const { name, engine, processes } = setting;
    const progress = showProgress(`  sweep  ${name} `, 10_000);
    const drain = { backlog: { task: "empty", count }, processes, windowMs: WINDOW_MS };
    const { value } = await engine
      .withQueue(database, (queue) => measureDrain(queue, { database, progress, signal }, drain))
      .finally(() => progress.close());
    console.log(`  sweep  ${name}  ${formatFigure(value)} jobs/s`);
    tried.push({ setting, rate: value });
  }
  const best = tried.reduce((a, b) => (b.rate > a.rate ? b : a)).setting;
  const figures = tried.map(({ setting, rate }) => `${setting.name}: ${formatFigure(rate)}`);
  return {
    best,
    note: `${GRAPHILE_BEST} is ${best.name}. The sweep, in jobs/s: ${figures.join("; ")}.`,
  };
}

function settings(): Setting[] {
  const processCounts = [1, 2, 4, 8].filter(
    (count) => count <= Math.max(2, availableParallelism()),
  );
  return processCounts.flatMap((processes) =>
    [500, 2_000, 5_000].map((size) => ({
      name: `${processes} × local queue ${size}`,
      engine: batchingGraphile(GRAPHILE_BEST, size, Math.min(SLOTS + 1, CONNECTIONS / processes)),
      processes,
    })),
  );
}
