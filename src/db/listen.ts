import { onlyRow } from "./database.ts";
import type { Operation, Queryable } from "./database.ts";

/** Channels are shared by all schemas of a database. */
export const JOBS_CHANNEL = "jobs:insert";
export const MIGRATIONS_CHANNEL = "worker:migrate";
/** Carries "pause", "cancel" or "schedules". */
export const CONTROL_CHANNEL = "howdah:control";
export const ACK_CHANNEL = "howdah:ack";
const PROBE_CHANNEL = "howdah:probe";

const LISTEN: Operation = {
  name: "listen",
  isAdHoc: true,
  sql: [JOBS_CHANNEL, MIGRATIONS_CHANNEL, CONTROL_CHANNEL, ACK_CHANNEL, PROBE_CHANNEL]
    .map((channel) => `listen "${channel}"`)
    .join("; "),
};
const PING: Operation = { name: "ping", isAdHoc: true, sql: "select pg_backend_pid() as pid" };
const PROBE: Operation = {
  name: "probe",
  isAdHoc: true,
  sql: `select pg_notify('${PROBE_CHANNEL}', $1)`,
};

const ACK: Operation = { name: "acknowledge", sql: `select pg_notify('${ACK_CHANNEL}', $1)` };

/** A node's word to its peers: see src/coordinator/lease/duty.ts. */
export interface Ack {
  readonly group: string;
  readonly from: string;
  /** Names the last notification that it has answered; null if it will answer no more. */
  readonly through: string | null;
}

export async function listen(db: Queryable): Promise<void> {
  await db.query(LISTEN);
}

/** Returns the id of the server process that answered. */
export async function ping(db: Queryable): Promise<number> {
  return onlyRow(await db.query<{ pid: number }>(PING)).pid;
}

export async function sendProbe(db: Queryable, token: string): Promise<void> {
  await db.query(PROBE, [token]);
}

export async function sendAck(db: Queryable, ack: Ack): Promise<void> {
  await db.query(ACK, [JSON.stringify(ack)]);
}

/** Anyone may send anything on a channel. */
export function readAck(payload: string): Ack | undefined {
  try {
    return (JSON.parse(payload) as Ack | null) ?? undefined;
  } catch {
    return undefined;
  }
}
