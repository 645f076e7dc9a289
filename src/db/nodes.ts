import { numberArray } from "./arrays.ts";
import { SCHEDULES_VERSION } from "./controls.ts";
import { onlyRow } from "./database.ts";
import type { Operation, Queryable } from "./database.ts";

export interface NodeFacts {
  readonly hostname: string;
  readonly pid: number;
  readonly version: string;
  readonly slots: number;
  readonly threads: number;
  readonly leaseTimeoutMs: number;
}

const REGISTER: Operation = {
  name: "register node",
  sql: `
    insert into @schema.howdah_nodes (id, hostname, pid, version, slots, threads, lease_timeout)
    values ($1, $2, $3, $4, $5, $6, $7::double precision * interval '1 millisecond')`,
};

export async function registerNode(db: Queryable, id: string, facts: NodeFacts): Promise<void> {
  const { hostname, pid, version, slots, threads, leaseTimeoutMs } = facts;
  await db.query(REGISTER, [id, hostname, pid, version, slots, threads, leaseTimeoutMs]);
}

const HEARTBEAT: Operation = {
  name: "heartbeat",
  sql: `
    with beat as (
      update @schema.howdah_nodes set heartbeat_at = clock_timestamp()
      where id = $1 and not is_dead
      returning id
    )
    select exists (select from beat) as "isAlive", (
      select 1000 * date_part('epoch', max(lease_timeout)) from @schema.howdah_nodes
      where id <> $1 and (is_dead or heartbeat_at + lease_timeout < clock_timestamp())
    ) as "silentPeerTimeoutMs", @schema.howdah_cancelled_jobs($1)::text[] as "cancelledIds",
    ${SCHEDULES_VERSION} as "schedulesVersion",
    exists (select from @schema.howdah_nodes where id <> $1) as "hasPeers"`,
};

/** The reply also brings what notifications only hint at. */
export interface Heartbeat {
  /** False once the node has been given up for dead. */
  readonly isAlive: boolean;
  /** The longest lease timeout among the peers that have outlasted theirs; null if none has. */
  readonly silentPeerTimeoutMs: number | null;
  /** Of this node's jobs. */
  readonly cancelledIds: readonly string[];
  readonly schedulesVersion: string;
  readonly hasPeers: boolean;
}

export async function sendHeartbeat(db: Queryable, id: string): Promise<Heartbeat> {
  return onlyRow(await db.query<Heartbeat>(HEARTBEAT, [id]));
}

const UNREGISTER: Operation = {
  name: "unregister node",
  sql: "delete from @schema.howdah_nodes where id = $1 and not is_dead",
};
const RESIGN: Operation = {
  name: "resign node",
  sql: "update @schema.howdah_nodes set is_dead = true where id = $1",
};

/** A node that may still hold locks stays on record as dead, so that its peers free them. */
export async function unregisterNode(
  db: Queryable,
  id: string,
  holdsLocks: boolean,
): Promise<void> {
  await db.query(holdsLocks ? RESIGN : UNREGISTER, [id]);
}

const BURY: Operation = {
  name: "bury node",
  sql: `
    insert into @schema.howdah_nodes (id, hostname, pid, version, slots, threads, lease_timeout, is_dead)
    select $1, hostname, pid, version, slots, threads, lease_timeout, true from @schema.howdah_nodes
    where id = $2 and exists (
      select from @schema._private_jobs where num_nonnulls(locked_at) = 1 and locked_by = $1
    )
    on conflict do nothing`,
};

/** A truncate or a restore can take a node off the record and leave its locks. This has those freed. */
export async function recordAsDead(db: Queryable, id: string, successorId: string): Promise<void> {
  await db.query(BURY, [id, successorId]);
}

const RECOVER: Operation = {
  name: "reap",
  sql: 'select node_id as "nodeId", recovered_jobs as "recoveredJobs" from @schema.howdah_recover_dead_nodes($1)',
};

export function recoverDeadNodes(
  db: Queryable,
  nodeNow: Date | null,
): Promise<{ nodeId: string; recoveredJobs: number }[]> {
  return db.query(RECOVER, [nodeNow]);
}

const RETURN_STRAYS: Operation = {
  name: "return strays",
  sql: "select @schema.howdah_return_strays($1, $2, $3, $4, $5) as is_finished",
};

export interface HeldIds {
  readonly jobIds: readonly string[];
  readonly queueIds: readonly number[];
}

/** Gives back all that the node has locked beyond `known`. False means that it must be repeated. */
export async function returnStrays(
  db: Queryable,
  id: string,
  newEpoch: number,
  known: HeldIds,
  knownUntil: number,
): Promise<boolean> {
  const values = [id, newEpoch, numberArray(known.jobIds), numberArray(known.queueIds), knownUntil];
  return onlyRow(await db.query<{ is_finished: boolean }>(RETURN_STRAYS, values)).is_finished;
}
