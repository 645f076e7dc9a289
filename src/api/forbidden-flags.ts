import { readHeldFlags } from "../db/budgets.ts";
import { Connections } from "../db/connections.ts";
import { monotonicNow } from "../support/clock.ts";
import { RetryState } from "../support/retry-state.ts";
import type { SharedOptions } from "./options.ts";
import { resolveSetup } from "./setup.ts";

/** graphile-worker asks before every fetch. */
const FRESH_MS = 100;
const DEADLINE_MS = 2_000;

export interface LimitFlags {
  (): Promise<string[]>;
  /** Closes its connection. An idle one does not keep the process alive. */
  release: () => Promise<void>;
}

/**
 * A `forbiddenFlags` function for graphile-worker nodes, which holds them back from a limited task
 * while it is paused, or its budget or cap is used up. While the database is away it repeats itself.
 */
export function makeForbiddenFlags(options: SharedOptions): LimitFlags {
  const { settings, logger } = resolveSetup(options);
  const connections = new Connections(settings, logger, options.pgPool);
  const pool = connections.open({
    max: 1,
    allowExitOnIdle: true,
    connectionTimeoutMillis: DEADLINE_MS,
  });
  const db = connections.over(pool, DEADLINE_MS);
  const retries = new RetryState("read Howdah's limits", logger);
  let flags: string[] = [];
  let reading: Promise<number> | undefined;
  let freshUntil = 0;

  const read = async (): Promise<string[]> => {
    if (monotonicNow() < freshUntil) return flags;
    reading ??= retries.attempt(async () => {
      flags = await readHeldFlags(db);
      return FRESH_MS;
    });
    freshUntil = (await reading) + monotonicNow();
    reading = undefined;
    return flags;
  };
  return Object.assign(read, { release: () => connections.close(true) });
}
