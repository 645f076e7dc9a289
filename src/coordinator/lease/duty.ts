import { createHash, randomUUID } from "node:crypto";
import { clearTimeout, setTimeout } from "node:timers";

import type { Queryable } from "../../db/database.ts";
import { sendAck } from "../../db/listen.ts";
import type { Ack } from "../../db/listen.ts";
import { monotonicNow } from "../../support/clock.ts";
import { ignore } from "../../support/deferred.ts";
import type { NodeContext } from "../context.ts";
import type { KnownTask, TaskCatalog } from "../task-catalog.ts";

/** How long a node leaves a notification to the peer on duty. */
export const TAKEOVER_MS = 200;
/** Each waits up to this much longer, so that the first to take over can spare the rest. */
const STAGGER_MS = 50;
const ACK_MS = 100;
/** A volunteer waits for a random time between this and ACK_MS, so that few speak at once. */
const MIN_VOLUNTEER_MS = 20;
/** Enough of a notification's payload to tell it from the others. */
const TAG_LENGTH = 64;

export interface DutyParts {
  readonly db: Queryable;
  readonly catalog: TaskCatalog;
  readonly forbiddenFlags: readonly string[] | null;
  /** How many more jobs the node could start now. */
  readonly freeSlots: () => number;
}

interface Notice {
  readonly tag: string;
  readonly heardAt: number;
}

/**
 * Keeps idle nodes from all leasing for one job. Among nodes that run the same jobs, one with room
 * acknowledges the notifications that it has answered, and the others answer only those that it has not.
 *
 * All nodes hear acknowledgements in the same order, and the last to speak is on duty. That is only a
 * hint: it holds no lock, and its death costs one wait of TAKEOVER_MS.
 */
export class Duty {
  readonly #context: NodeContext;
  readonly #parts: DutyParts;
  readonly #name = randomUUID();
  readonly #groups = new WeakMap<readonly KnownTask[], string>();
  readonly #patienceMs = TAKEOVER_MS + Math.random() * STAGGER_MS;
  /** The name of the node on duty, and since when it has been. */
  #holder: string | undefined;
  #heldSince = 0;
  #hasPeers = false;
  #isStopping = false;
  /** Whether half of the slots were free at any time since the last acknowledgement. */
  #hadRoom = false;
  /** The latest notification that this node has heard, has begun a lease after, and has answered. */
  #heard: Notice | undefined;
  #leasing: Notice | undefined;
  #answered: Notice | undefined;
  #leftToPeer: Notice[] = [];
  #ackTimer: NodeJS.Timeout | undefined;
  #takeoverTimer: NodeJS.Timeout | undefined;

  constructor(context: NodeContext, parts: DutyParts) {
    const { events } = context;
    this.#context = context;
    this.#parts = parts;
    events.on("heartbeat", ({ hasPeers }) => (this.#hasPeers = hasPeers));
    events.on("ackHeard", (ack) => this.#receive(ack));
    events.on("leaseStarted", () => (this.#leasing = this.#heard));
    events.on("caughtUp", () => this.#acknowledgeSoon());
    events.on("progress", () => this.#watchRoom());
    events.on("stopping", () => {
      this.#isStopping = true;
      this.#stepDown();
    });
  }

  get isWithPeer(): boolean {
    return this.#holder !== undefined && this.#holder !== this.#name;
  }

  /** Takes note of a notification. Returns whether the node need not lease for it. */
  defers(payload: string): boolean {
    const before = this.#heard;
    this.#heard = { tag: payload.slice(0, TAG_LENGTH), heardAt: monotonicNow() };
    if (this.isWithPeer && this.#leftToPeer.push(this.#heard) === 1) this.#awaitAck();
    if (!payload.includes(this.#context.identity.id)) return this.isWithPeer;
    // It tells of the node's own write, for which the settler has had it lease already.
    if (this.#leasing === before) this.#leasing = this.#heard;
    if (this.#answered === before) this.#acknowledgeSoon();
    return true;
  }

  #acknowledgeSoon(): void {
    if (this.#leasing === this.#answered || this.isWithPeer) return;
    this.#answered = this.#leasing;
    if (this.#ackTimer || !this.#hasPeers || this.#isStopping) return;
    const earliestMs = this.#holder ? ACK_MS : MIN_VOLUNTEER_MS;
    const acknowledge = (): void => {
      this.#ackTimer = undefined;
      if (this.#hadRoom) this.#send(this.#answered?.tag ?? "");
      else this.#stepDown();
      this.#hadRoom = false;
    };
    this.#ackTimer = setTimeout(acknowledge, earliestMs + Math.random() * (ACK_MS - earliestMs));
    this.#watchRoom();
  }

  /** Half, so that slow jobs do not gather on one node. */
  #hasRoom(): boolean {
    return this.#parts.freeSlots() >= Math.max(2, this.#context.settings.concurrency / 2);
  }

  /** A passing rush is no reason to wake every node, unless it fills this one. */
  #watchRoom(): void {
    if (this.#holder !== this.#name && this.#ackTimer === undefined) return;
    this.#hadRoom ||= this.#hasRoom();
    if (this.#parts.freeSlots() === 0) this.#stepDown();
  }

  #stepDown(): void {
    this.#cancelAck();
    this.#hadRoom = false;
    if (this.#holder !== this.#name) return;
    this.#holder = undefined;
    this.#send(null);
  }

  #send(through: string | null): void {
    sendAck(this.#parts.db, { group: this.#group(), from: this.#name, through }).catch(ignore);
  }

  #receive({ group, from, through }: Ack): void {
    if (group !== this.#group()) return;
    const isOwn = from === this.#name;
    if (through === null) return isOwn ? undefined : this.#takeOver();
    if (isOwn) this.#takeOver();
    if (from !== this.#holder) this.#heldSince = monotonicNow();
    this.#holder = from;
    if (isOwn) return this.#isStopping ? this.#stepDown() : this.#watchRoom();
    this.#cancelAck();
    this.#leftToPeer.splice(0, this.#leftToPeer.findIndex(({ tag }) => tag === through) + 1);
    this.#awaitAck();
  }

  #awaitAck(): void {
    clearTimeout(this.#takeoverTimer);
    const [oldest] = this.#leftToPeer;
    if (oldest === undefined) return;
    const leftMs = Math.max(oldest.heardAt, this.#heldSince) + this.#patienceMs - monotonicNow();
    const claim = (): void => {
      if (this.#hasRoom() && !this.#isStopping) this.#send("");
      this.#takeOver();
    };
    this.#takeoverTimer = setTimeout(claim, Math.max(0, leftMs)).unref();
  }

  /** Leases even if no notification is unanswered: only the peer may have known when a job falls due. */
  #takeOver(): void {
    if (!this.isWithPeer) return;
    this.#holder = undefined;
    this.#leftToPeer = [];
    clearTimeout(this.#takeoverTimer);
    this.#context.events.emit("workAvailable");
  }

  #cancelAck(): void {
    clearTimeout(this.#ackTimer);
    this.#ackTimer = undefined;
  }

  /** The same for nodes that can stand in for each other. */
  #group(): string {
    const { catalog, forbiddenFlags } = this.#parts;
    let group = this.#groups.get(catalog.tasks);
    if (group === undefined) {
      const tasks = catalog.tasks.map(({ name, policy }) => JSON.stringify([name, policy])).sort();
      const text = JSON.stringify([this.#context.settings.schema, tasks, forbiddenFlags]);
      group = createHash("sha256").update(text).digest("base64url").slice(0, 16);
      this.#groups.set(catalog.tasks, group);
    }
    return group;
  }
}
