// A thread that sends the node's heartbeats while the main thread is blocked, or cannot
// connect. It connects only when it is needed. It is built as CommonJS, because Node reads ES modules
// through libuv's thread pool, which handlers may have filled.

import type { LookupAddress } from "node:dns";
import { receiveMessageOnPort, workerData } from "node:worker_threads";
import type { MessagePort } from "node:worker_threads";

import type { PoolConfig } from "pg";

import { monotonicNow } from "../support/clock.ts";
import { Loop } from "../support/service.ts";
import type { StandbyLink } from "./standby-link.ts";

export interface HeartbeatSetup {
  /** Carries a `Pulse` each time that the main thread sends a heartbeat itself, or shows that it could. */
  readonly port: MessagePort;
  readonly schema: string;
  readonly intervalMs: number;
  readonly deadlineMs: number;
}

export interface Pulse {
  readonly nodeId: string;
  /** When the main thread last had a turn and a connection. */
  readonly ableAt: number;
  readonly poolConfig: PoolConfig;
  /** Where the database's host name led when it was last looked up. */
  readonly addresses: readonly LookupAddress[];
}

const setup = workerData as HeartbeatSetup;
let pulse: Pulse | undefined;
let link: StandbyLink | undefined;

async function step(): Promise<number> {
  const { port, intervalMs } = setup;
  const previous = pulse;
  for (let next; (next = receiveMessageOnPort(port));) pulse = next.message as Pulse;

  const isNeeded = pulse !== undefined && monotonicNow() - pulse.ableAt >= 2 * intervalMs;
  if (pulse && isNeeded) {
    link ??= new (await import("./standby-link.ts")).StandbyLink(setup);
    await link.beat(pulse);
  }
  // A main thread that is trying may need this very connection, if the server has few to give.
  if (pulse !== previous) await link?.close();
  return isNeeded ? intervalMs : intervalMs / 2;
}

new Loop(step).start();
