// A thread that sends the node's heartbeats while the main thread cannot, because an inline handler
// is blocking it. It connects only when it is needed.

import { receiveMessageOnPort, workerData } from "node:worker_threads";
import type { MessagePort } from "node:worker_threads";

import type { Pool, PoolConfig } from "pg";

import { Database } from "../db/database.ts";
import { sendHeartbeat } from "../db/nodes.ts";
import { Schema } from "../db/schema.ts";
import { monotonicNow } from "../support/clock.ts";
import { ignore } from "../support/deferred.ts";
import { Logger } from "../support/logger.ts";
import { Loop } from "../support/service.ts";

export interface HeartbeatSetup {
  /** Carries a `Pulse` each time that the main thread sends a heartbeat itself. */
  readonly port: MessagePort;
  readonly schema: string;
  readonly intervalMs: number;
  readonly deadlineMs: number;
}

export interface Pulse {
  readonly nodeId: string;
  readonly at: number;
  readonly poolConfig: PoolConfig;
}

const { port, schema, intervalMs, deadlineMs } = workerData as HeartbeatSetup;
let pulse: Pulse | undefined;
let pool: Pool | undefined;

async function step(): Promise<number> {
  for (let next; (next = receiveMessageOnPort(port));) pulse = next.message as Pulse;
  if (pulse === undefined || monotonicNow() - pulse.at < 1.5 * intervalMs) {
    await pool?.end();
    pool = undefined;
    return intervalMs / 2;
  }

  const { openPool } = await import("../db/pools.ts");
  pool ??= openPool({ config: pulse.poolConfig }, { max: 1, connectionTimeoutMillis: deadlineMs });
  const db = new Database(pool, {
    schema: new Schema(schema),
    logger: new Logger(() => ignore),
    deadlineMs,
    noPreparedStatements: true,
  });
  // Nobody could read a report now. The main thread meets any lasting fault when it is back.
  await sendHeartbeat(db, pulse.nodeId).catch(ignore);
  return intervalMs;
}

new Loop(step).start();
