import type { ReserveRequest } from "../db/budgets.ts";
import { ignore } from "../support/deferred.ts";
import type { RateStore, StoreConfirmation, StoreGrant } from "./rate-store.ts";
import { MAX_AMNESIA_MS } from "./redis-script.ts";

/**
 * When Redis may have forgotten starts, a short window is simply waited out. A day is too long for
 * that, so a long window is counted in `backup` as well, and a start needs room in both.
 */
export class BackedStore implements RateStore {
  readonly #redis: RateStore;
  readonly #backup: RateStore;

  constructor(redis: RateStore, backup: RateStore) {
    this.#redis = redis;
    this.#backup = backup;
  }

  async reserve(requests: readonly ReserveRequest[]): Promise<StoreGrant[]> {
    const grants = await this.#redis.reserve(requests);
    const long = requests.flatMap((request, index) =>
      isLong(request) ? { request, index, first: grants[index] as StoreGrant } : [],
    );
    if (long.length === 0) return grants;

    const seconds = await this.#backup.reserve(
      long.map(({ request, first }) => ({ ...request, wanted: first.granted })),
    );
    const surpluses: StoreConfirmation[] = [];
    for (const [at, { request, index, first }] of long.entries()) {
      const second = seconds[at] as StoreGrant;
      const surplus = first.granted - second.granted;
      if (surplus > 0) {
        surpluses.push({ ...request, slot: first.slot, reserved: surplus, started: 0 });
      }
      const { remaining, nextInMs } = second.remaining < first.remaining + surplus ? second : first;
      const { granted, slot: backupSlot } = second;
      grants[index] = { granted, slot: first.slot, backupSlot, remaining, nextInMs };
    }
    if (surpluses.length > 0) await this.#redis.confirm(surpluses).catch(ignore);
    return grants;
  }

  async confirm(confirmations: readonly StoreConfirmation[]): Promise<void> {
    const backed = confirmations.flatMap(({ backupSlot, ...rest }) =>
      backupSlot === undefined ? [] : { ...rest, slot: backupSlot },
    );
    await Promise.all([
      this.#redis.confirm(confirmations),
      backed.length > 0 ? this.#backup.confirm(backed) : undefined,
    ]);
  }

  close(): void {
    this.#redis.close();
    this.#backup.close();
  }
}

function isLong({ windowMs, holdMs }: ReserveRequest): boolean {
  return windowMs + holdMs > MAX_AMNESIA_MS;
}
