import type { Connections } from "../db/connections.ts";
import type { Database } from "../db/database.ts";
import { breakingRevisionError, NEWEST_REVISION, readSchemaState } from "../db/schema-state.ts";
import { ignore } from "../support/deferred.ts";
import { HowdahError, messageOf } from "../support/errors.ts";
import { startAll, stopAll } from "../support/service.ts";
import type { Service } from "../support/service.ts";
import { activityRecorder } from "./activity.ts";
import type { NodeContext } from "./context.ts";
import type { Identity } from "./held-job.ts";
import { Listener } from "./listener.ts";
import { lockKeeper } from "./lock-keeper.ts";
import { heartbeatDeadlineMs, Membership } from "./membership.ts";
import type { Link } from "./link.ts";
import type { Pipeline } from "./pipeline.ts";
import { Reaper } from "./reaper.ts";
import { StandIn } from "./stand-in.ts";
import { Sweeper } from "./sweeper.ts";

const CHORE_DEADLINE_MS = 30_000;
const MIN_PING_DEADLINE_MS = 500;
const MIN_WORK_DEADLINE_MS = 3_000;

/** A connect that began during a partition must not outlast it by much. */
function connectMs(leaseTimeoutMs: number): number {
  return Math.max(MIN_WORK_DEADLINE_MS, heartbeatDeadlineMs(leaseTimeoutMs));
}

/**
 * A full member of the cluster. It has five connections of its own, opened as they are needed: one
 * each to listen, lease, settle, send heartbeats and do chores.
 */
export class ClusterLink implements Link {
  readonly leases: Database;
  readonly results: Database;
  readonly chores: Database;
  readonly isLockstep = false;
  readonly #context: NodeContext;
  readonly #connections: Connections;
  readonly #pipeline: () => Pipeline;
  readonly #membership: Membership;
  readonly #reaper: Reaper;
  readonly #standIn: StandIn | undefined;
  #services: Service[] = [];

  constructor(context: NodeContext, connections: Connections, pipeline: () => Pipeline) {
    const { leaseTimeout, threads } = context.settings;
    const beatMs = heartbeatDeadlineMs(leaseTimeout);
    const openForWork = (): Database =>
      connections.over(
        connections.openReserved(1, connectMs(leaseTimeout)),
        Math.max(MIN_WORK_DEADLINE_MS, leaseTimeout),
      );
    this.#context = context;
    this.#connections = connections;
    this.#pipeline = pipeline;
    this.leases = openForWork();
    this.results = openForWork();
    const pingMs = Math.max(MIN_PING_DEADLINE_MS, beatMs);
    const chorePool = connections.verified(
      connections.openReserved(1, connectMs(leaseTimeout)),
      pingMs,
    );
    this.chores = connections.over(chorePool, CHORE_DEADLINE_MS);
    this.#standIn = threads === 0 ? new StandIn(context, connections.endpoint.config) : undefined;
    this.#reaper = new Reaper(context, this.chores, () => this.#membership.hurry());
    this.#membership = new Membership(context, {
      db: connections.over(connections.openReserved(1, Math.max(1_000, beatMs)), beatMs),
      beating: (identity) => void this.#standIn?.pulse(identity.id),
      beat: ({ silentPeerTimeoutMs, cancelledIds, schedulesVersion }) => {
        context.events.emit("schedulesSeen", schedulesVersion);
        if (cancelledIds.length > 0) pipeline().cancel(cancelledIds);
        this.#reaper.heartbeatArrived(silentPeerTimeoutMs);
        pipeline().dispatcher.patrol();
      },
      missed: () => this.#reaper.heartbeatMissed(),
      fenced: () => pipeline().dispatcher.fence(),
    });
  }

  get identity(): Identity {
    return this.#membership.identity;
  }

  get problem(): string | undefined {
    return this.#membership.trouble.cause;
  }

  get awaitsRecovery(): boolean {
    return this.#reaper.hasSuspects;
  }

  prepareSchema(): Promise<void> {
    return this.#connections.prepareSchema();
  }

  async join(isContinuous: boolean): Promise<void> {
    const pipeline = this.#pipeline();
    const sweeper = new Sweeper(this.#context, this.chores, () => pipeline.wake());
    this.#context.events.on("jobsRecovered", () => pipeline.wake());
    this.#services = [
      lockKeeper(this.#context, this.chores, pipeline),
      ...(isContinuous
        ? [sweeper, activityRecorder(this.#context, this.chores), this.#listener()]
        : []),
    ];
    const started = await Promise.allSettled([
      this.#membership.start(),
      startAll(this.#services),
      isContinuous || sweeper.sweep(),
    ]);
    for (const each of started) {
      if (each.status === "fulfilled") continue;
      const cause: unknown = each.reason;
      throw new HowdahError(`Cannot join the cluster: ${messageOf(cause)}`, { cause });
    }
  }

  doubtIdentity(): void {
    this.#membership.hurry();
  }

  aboutToRun(): void {
    this.#standIn?.engage();
  }

  async leave(holdsLocks: boolean): Promise<void> {
    await Promise.all([
      this.#membership.leave(holdsLocks),
      this.#reaper.stop(),
      this.#standIn?.stop(),
      stopAll(this.#services),
    ]);
  }

  close(): Promise<void> {
    return this.#connections.close(false);
  }

  #listener(): Listener {
    const { listenConnection: connectionString, leaseTimeout } = this.#context.settings;
    const connections = this.#connections;
    const direct = connectionString === undefined ? undefined : { config: { connectionString } };
    return new Listener(this.#context, {
      source: connections.openReserved(1, connectMs(leaseTimeout), direct),
      over: (source) =>
        connections.over(source, Math.max(MIN_PING_DEADLINE_MS, heartbeatDeadlineMs(leaseTimeout))),
      db: this.chores,
      jobsAdded: () => this.#pipeline().wake(),
      controlsChanged: () => this.#membership.hurry(),
      schemaMigrated: () => void this.#checkRevision().catch(ignore),
    });
  }

  /** The announcement may be about another schema, so the ledger has the last word. */
  async #checkRevision(): Promise<void> {
    const { lastBreakingRevision } = await readSchemaState(this.chores, this.chores.schema);
    if (lastBreakingRevision <= NEWEST_REVISION) return;
    this.#context.giveUp(breakingRevisionError(lastBreakingRevision));
  }
}
