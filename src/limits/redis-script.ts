/**
 * After Redis may have forgotten starts, budgets count as spent for a window, but no longer than this.
 * It covers a window of one minute, with its margin and the wait of a reservation.
 */
export const MAX_AMNESIA_MS = 62_000;

/**
 * The twin of howdah_reserve_starts and howdah_confirm_starts. Nodes of other releases use the same
 * keys, so a field may be added but never change its meaning.
 *
 * - A bucket is a hash of counts by the time at which they lapse.
 * - The marker says `since` when the data is whole, whether any was `lost` before that, and in which
 *   replication `history`. A node that knows of another `since` can tell that the marker was lost too.
 * - The index has the time until which each bucket must exist, so that an eviction shows.
 */
export const BUDGET_SCRIPT = `
local bucket, marker, index = KEYS[1], KEYS[2], KEYS[3]
local database, mode, window, step = ARGV[1], ARGV[2], tonumber(ARGV[3]), tonumber(ARGV[4])
-- If its own SELECT is refused, ioredis goes on in database 0.
if database ~= '0' then redis.call('SELECT', database) end
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
local function slot_after(ms) return math.floor((now + ms) / step) * step + step end
local function name(slot) return string.format('%d', slot) end

if mode == 'confirm' then
  local reserved_slot, reserved = tonumber(ARGV[5]), tonumber(ARGV[6])
  if tonumber(redis.call('HGET', bucket, name(reserved_slot)) or -1) >= reserved then
    redis.call('HINCRBY', bucket, name(reserved_slot), -reserved)
    redis.call('HINCRBY', bucket, name(math.min(slot_after(window), reserved_slot)), ARGV[7])
  end
  return {}
end

local wanted, limit, hold = tonumber(ARGV[5]), tonumber(ARGV[6]), tonumber(ARGV[7])
local known, has_reconnected = ARGV[8], ARGV[9] == '1'

local function count(slot, starts)
  redis.call('HINCRBY', bucket, name(slot), starts)
  if redis.call('PTTL', bucket) < slot - now then
    redis.call('PEXPIREAT', bucket, name(slot))
    redis.call('ZADD', index, name(slot), bucket)
  end
end

-- A write comes first, so that a server that is full or read-only refuses even a look.
redis.call('HSETNX', marker, 'since', name(now))

-- A promotion or a restart begins a new history, which may lack the last writes of the old one.
-- If INFO is forbidden, any new connection may have led to such a server.
local info = redis.pcall('INFO', 'replication')
local history = type(info) == 'string' and string.match(info, 'master_replid:(%x+)')
local last_history = redis.call('HGET', marker, 'history')
local has_moved = has_reconnected
if history then has_moved = last_history and last_history ~= '' and last_history ~= history end
local is_index_new = redis.call('ZADD', index, 'inf', '') == 1
if has_moved or (last_history and is_index_new) then
  redis.call('HSET', marker, 'since', name(now), 'lost', 1)
end
history = history or last_history or ''
if history ~= last_history then redis.call('HSET', marker, 'history', history) end

local since = redis.call('HGET', marker, 'since')
if known ~= '' and known ~= since then redis.call('HSET', marker, 'lost', 1) end
local safe_at = since + math.min(window + hold, ${MAX_AMNESIA_MS})
if now < safe_at and redis.call('HEXISTS', marker, 'lost') == 1 then
  return {0, 0, 0, safe_at - now, since}
end

redis.call('ZREMRANGEBYSCORE', index, '-inf', name(now))
local kept_until = redis.call('ZSCORE', index, bucket)
if kept_until and redis.call('EXISTS', bucket) == 0 then
  count(math.min(tonumber(kept_until), now + ${MAX_AMNESIA_MS}), limit)
end

local slot = slot_after(hold + window)
local used, first = 0, math.huge
local counts = redis.call('HGETALL', bucket)
for at = 1, #counts, 2 do
  local lapses_at, starts = tonumber(counts[at]), tonumber(counts[at + 1])
  if lapses_at <= now or lapses_at > slot or starts <= 0 then redis.call('HDEL', bucket, counts[at]) end
  if lapses_at > now and starts > 0 then
    -- Starts that were made under a longer window count for no longer than one made now.
    if lapses_at > slot then count(slot, starts) end
    used, first = used + starts, math.min(first, lapses_at, slot)
  end
end
if used == 0 then redis.call('ZREM', index, bucket) end

local granted = math.max(math.min(wanted, limit - used), 0)
if granted > 0 then
  count(slot, granted)
  first = math.min(first, slot)
end
return {granted, slot, math.max(limit - used - granted, 0), first == math.huge and -1 or first - now, since}
`;
