import { once } from "node:events";

import { Redis } from "ioredis";

import { readRedisMarker, saveRedisMarker } from "../db/budgets.ts";
import type { Budget, Confirmation, Grant, ReserveRequest } from "../db/budgets.ts";
import type { Queryable } from "../db/database.ts";
import { backoffDelay } from "../support/backoff.ts";
import { settlesWithin } from "../support/clock.ts";
import type { RateStore } from "./rate-store.ts";

const COMMAND_TIMEOUT_MS = 500;
const FIRST_CONNECT_MS = 2_000;
/** After Redis has lost its data, budgets count as spent for a window, but no longer than this. */
const MAX_AMNESIA_MS = 60_000;

// The twin of howdah_reserve_starts and howdah_confirm_starts. A bucket is a hash of counts by the time
// at which they lapse. The marker lives as long as the data does, so a node that knows of another one can
// tell that starts have been forgotten.
const SCRIPT = `
local bucket, marker = KEYS[1], KEYS[2]
local window, step = tonumber(ARGV[2]), tonumber(ARGV[3])
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
local function slot_after(ms) return math.floor((now + ms) / step) * step + step end
local function name(slot) return string.format('%d', slot) end

if ARGV[1] == 'confirm' then
  local reserved_slot, reserved = tonumber(ARGV[4]), tonumber(ARGV[5])
  if tonumber(redis.call('HGET', bucket, name(reserved_slot)) or -1) >= reserved then
    redis.call('HINCRBY', bucket, name(reserved_slot), -reserved)
    redis.call('HINCRBY', bucket, name(math.min(slot_after(window), reserved_slot)), ARGV[6])
  end
  return {}
end

local wanted, limit, hold, known = tonumber(ARGV[4]), tonumber(ARGV[5]), tonumber(ARGV[6]), ARGV[7]
redis.call('HSETNX', marker, 'since', name(now))
local since = redis.call('HGET', marker, 'since')
if known ~= '' and known ~= since then redis.call('HSET', marker, 'lost', 1) end
local safe_at = since + math.min(window + hold, ${MAX_AMNESIA_MS})
if now < safe_at and redis.call('HEXISTS', marker, 'lost') == 1 then
  return {0, 0, 0, safe_at - now, since}
end

local used, first = 0, math.huge
local counts = redis.call('HGETALL', bucket)
for at = 1, #counts, 2 do
  local slot, count = tonumber(counts[at]), tonumber(counts[at + 1])
  if slot <= now or count <= 0 then
    redis.call('HDEL', bucket, counts[at])
  else
    used, first = used + count, math.min(first, slot)
  end
end

local granted = math.max(math.min(wanted, limit - used), 0)
local slot = slot_after(hold + window)
if granted > 0 then
  redis.call('HINCRBY', bucket, name(slot), granted)
  if redis.call('PTTL', bucket) < slot - now then redis.call('PEXPIREAT', bucket, name(slot)) end
  first = math.min(first, slot)
end
return {granted, slot, math.max(limit - used - granted, 0), first == math.huge and -1 or first - now, since}
`;

type Reply = [granted: number, slot: number, remaining: number, nextInMs: number, since: string];
type Scripted = Redis & { budget(...keysAndArguments: (string | number)[]): Promise<Reply> };

/** Budgets in Redis. While it is away every call fails at once, and it reconnects by itself. */
export class RedisStore implements RateStore {
  readonly #redis: Scripted;
  readonly #db: Queryable;
  readonly #prefix: string;
  readonly #firstConnect: Promise<unknown>;
  #connectionError: Error | undefined;
  #since: string | undefined;

  constructor(url: string, schema: string, db: Queryable) {
    this.#db = db;
    this.#prefix = `{howdah:${schema}}`;
    this.#redis = new Redis(url, {
      enableOfflineQueue: false,
      // A reservation that is sent again would be made twice.
      autoResendUnfulfilledCommands: false,
      maxRetriesPerRequest: 0,
      commandTimeout: COMMAND_TIMEOUT_MS,
      socketTimeout: 4 * COMMAND_TIMEOUT_MS,
      disconnectTimeout: 0,
      retryStrategy: (failures) => backoffDelay(failures),
      scripts: { budget: { lua: SCRIPT, numberOfKeys: 2 } },
    }) as Scripted;
    this.#redis.on("error", (error: Error) => (this.#connectionError = error));
    this.#firstConnect = settlesWithin(once(this.#redis, "ready"), FIRST_CONNECT_MS);
  }

  async reserve(requests: readonly ReserveRequest[]): Promise<Grant[]> {
    const known = this.#since ?? (await readRedisMarker(this.#db)) ?? "";
    const replies = await Promise.all(
      requests.map((each) =>
        this.#call("reserve", each, each.wanted, each.limit, each.holdMs, known),
      ),
    );
    const since = replies.at(-1)?.[4] ?? known;
    if (since !== known) await saveRedisMarker(this.#db, since);
    this.#since = since;
    return replies.map(([granted, slot, remaining, nextInMs]) => {
      return { granted, slot, remaining, nextInMs: nextInMs < 0 ? null : nextInMs };
    });
  }

  async confirm(confirmations: readonly Confirmation[]): Promise<void> {
    await Promise.all(
      confirmations.map((each) =>
        this.#call("confirm", each, each.slot, each.reserved, each.started),
      ),
    );
  }

  close(): void {
    this.#redis.disconnect();
  }

  async #call(mode: string, budget: Budget, ...rest: (string | number)[]): Promise<Reply> {
    await this.#firstConnect;
    if (this.#redis.status !== "ready") {
      throw new Error(
        `Redis is away: ${this.#connectionError?.message ?? "the connection is closed"}`,
      );
    }
    const keys = [`${this.#prefix}:rate:${budget.bucket}`, `${this.#prefix}:marker`];
    return this.#redis.budget(...keys, mode, budget.windowMs, budget.stepMs, ...rest);
  }
}
