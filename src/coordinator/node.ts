import type { PoolClient } from "pg";

import { makeServices } from "../client/services.ts";
import { refuseLaggingSequences } from "../db/restore-checks.ts";
import { monotonicNow } from "../support/clock.ts";
import { deferred, ignore } from "../support/deferred.ts";
import { HowdahError, messageOf } from "../support/errors.ts";
import { startAll, stopAll } from "../support/service.ts";
import type { Service } from "../support/service.ts";
import { taskPathOf } from "../tasks/discover.ts";
import type { HandlerServices } from "../tasks/types.ts";
import { tracingFor } from "../tracing/tracing.ts";
import { Slots } from "../worker-thread/slots.ts";
import { workflowSweeper } from "../workflows/sweeper.ts";
import { WorkflowWaker } from "../workflows/waker.ts";
import { DeadNodeRecovery } from "./cluster/dead-node-recovery.ts";
import { HeartbeatThread } from "./cluster/heartbeat-thread.ts";
import { Membership, newIdentity } from "./cluster/membership.ts";
import { stopOnBreakingRevision } from "./cluster/revision-check.ts";
import type { NodeContext } from "./context.ts";
import { cronService } from "./cron.ts";
import { oneClientDatabases, pooledDatabases } from "./databases.ts";
import type { ClusterDatabases, Databases } from "./databases.ts";
import { Dispatcher } from "./dispatch/dispatcher.ts";
import { HEAVY_MS, LightThread } from "./dispatch/light-thread.ts";
import { Supervisor } from "./dispatch/supervisor.ts";
import { NodeEvents } from "./events.ts";
import { ExecutorPool } from "./executors/executor-pool.ts";
import type { ExecutorFactory } from "./executors/executor.ts";
import { inlineExecutor } from "./executors/inline.ts";
import { threadFactory } from "./executors/thread-factory.ts";
import { HeldJobs } from "./held-jobs.ts";
import { prepareHost } from "./host.ts";
import { logJobs } from "./job-log.ts";
import { Duty } from "./lease/duty.ts";
import { LeaseSizer } from "./lease/lease-sizer.ts";
import { Leaser } from "./lease/leaser.ts";
import { Listener } from "./lease/listener.ts";
import { RateLimiter } from "./lease/rate-limiter.ts";
import { activityRecorder } from "./maintenance/activity-recorder.ts";
import { deadLetterMover } from "./maintenance/dead-letter-mover.ts";
import { functionPruner } from "./maintenance/function-pruner.ts";
import { historyPruner } from "./maintenance/history-pruner.ts";
import { IndexBuilder } from "./maintenance/index-builder.ts";
import { lockRefresher } from "./maintenance/lock-refresher.ts";
import { policyPublisher } from "./maintenance/policy-publisher.ts";
import type { PolicyPublisher } from "./maintenance/policy-publisher.ts";
import { slotAdviser } from "./maintenance/slot-adviser.ts";
import { StaleLockReset } from "./maintenance/stale-lock-reset.ts";
import type { NodeOptions } from "./node-options.ts";
import { PluginObservers } from "./plugin-observers.ts";
import { runDry } from "./run-dry.ts";
import { Settler } from "./settle/settler.ts";
import { Shutdown, timetableFor } from "./shutdown.ts";
import { TaskCatalog } from "./task-catalog.ts";
import { Watcher } from "./watcher.ts";

/** One worker of the cluster. This is where its parts are built, started in order and stopped again. */
export class Node {
  readonly context: NodeContext;
  readonly databases: Databases;
  readonly slots: Slots;
  readonly held = new HeldJobs();
  readonly catalog: TaskCatalog;
  readonly executors: ExecutorPool;
  readonly settler: Settler;
  readonly dispatcher: Dispatcher;
  readonly supervisor: Supervisor;
  readonly rateLimiter: RateLimiter;
  readonly leaser: Leaser;
  readonly cron: Service | undefined;
  /** Undefined while nothing runs handlers or adds jobs on the main thread. */
  #services: HandlerServices | undefined;
  readonly #options: NodeOptions;
  readonly #waker: WorkflowWaker;
  readonly #publisher: PolicyPublisher;
  #membership: Membership | undefined;
  #recovery: DeadNodeRecovery | undefined;
  #indexes: IndexBuilder | undefined;
  /** These start first and stop last. */
  readonly #outer: Service[] = [];
  /** These keep the node in the cluster. They start together, and stop after its last job. */
  readonly #cluster: Service[] = [];
  /** These start last, and stop as soon as the node begins to. */
  readonly #inner: Service[] = [];
  readonly #stopRequested = deferred();
  readonly #hurried = deferred();
  readonly #finished = deferred();
  #hasStarted = false;
  #isStopping = false;
  #isHurried = false;
  #fault: { error: unknown } | undefined;

  constructor(options: NodeOptions) {
    const { settings, logger, client, crontab } = options;
    const context = (this.context = {
      settings,
      logger,
      events: new NodeEvents(logger),
      identity: newIdentity(client === undefined),
      nodeNow: () => (settings.useNodeTime ? new Date() : null),
      giveUp: (error: unknown) => this.#giveUp(error),
    });
    this.#options = options;
    this.databases = client
      ? oneClientDatabases(settings, logger, client)
      : pooledDatabases(settings, logger, options.pgPool);
    const { leases, results, chores, cluster } = this.databases;
    const { held } = this;
    const isLockstep = cluster === undefined;

    // The way of a job, from its end to its beginning.
    const slots = (this.slots = Slots.create(settings.concurrency));
    const sizer = new LeaseSizer(settings.concurrency);
    const catalog = (this.catalog = new TaskCatalog(leases, settings));
    const settler = (this.settler = new Settler(context, results, held, isLockstep));
    const pool = (this.executors = new ExecutorPool(context, slots, this.#executorFactory()));
    const lightThread = new LightThread(pool, catalog);
    const dispatcher = new Dispatcher(context, { slots, pool, lightThread, sizer, settler });
    this.dispatcher = dispatcher;
    this.supervisor = new Supervisor(context, pool, dispatcher);
    const rateLimiter = (this.rateLimiter = new RateLimiter(context, leases, dispatcher));
    this.leaser = new Leaser(context, {
      ...{ db: leases, catalog, held, sizer, rateLimiter, dispatcher, settler },
      duty: cluster && this.#duty(cluster),
      forbiddenFlags: options.forbiddenFlags,
      isLockstep,
    });

    this.#waker = new WorkflowWaker(context, results);
    this.#cluster.push(this.#waker);
    this.#publisher = policyPublisher(context, chores, catalog);
    const upkeep = [
      this.#publisher,
      deadLetterMover(context, chores, catalog),
      workflowSweeper(context, chores, catalog),
    ];
    // On one client, periodic work would land in the middle of handlers' transactions.
    if (cluster) this.#inner.push(...upkeep, historyPruner(context, chores, catalog));
    else this.#inner.push(...upkeep.map(onlyAtStart));
    if (cluster) this.#joinCluster(cluster);
    if (client) this.#cluster.push(giveUpWhenClosed(client, context));
    this.cron = crontab && cronService(context, chores, crontab);
    if (this.cron) this.#inner.push(this.cron);
    if (settings.watch && options.hasTaskFiles) {
      this.#inner.push(
        new Watcher("the tasks", taskPathOf(settings), () => this.#reload(), logger),
      );
    }
    const tracing = tracingFor(settings, logger);
    if (tracing) this.#outer.push({ start: ignore, stop: () => tracing.flush() });
    if (settings.plugins.length > 0) this.#outer.push(new PluginObservers(context));
    prepareHost(context);
    logJobs(context.events, logger, options.logsSuccess, tracing);
    this.#finished.promise.catch(ignore);
  }

  /** Settles once the node has stopped. It rejects if the node could not do its work. */
  get finished(): Promise<void> {
    return this.#finished.promise;
  }

  get hasStarted(): boolean {
    return this.#hasStarted;
  }

  get isStopping(): boolean {
    return this.#isStopping;
  }

  /** Why the node cannot take jobs now, if it cannot. */
  get problem(): string | undefined {
    if (this.#isStopping) return "The node is shutting down";
    if (!this.#hasStarted) return "The node is starting";
    const { settler, leaser, executors } = this;
    const cause = this.#membership?.retries.cause ?? settler.problem ?? leaser.retries.cause;
    return cause ?? executors.problem;
  }

  /** For handlers that run inline, and for adding jobs. */
  get services(): HandlerServices {
    const { settings, logger, events } = this.context;
    const onAdded = (task: string, count: number): void => events.emit("jobsAdded", task, count);
    return (this.#services ??= makeServices(
      this.databases.application(),
      settings,
      logger,
      onAdded,
    ));
  }

  /** Adds a service that starts before everything else, and stops after it. */
  surround(service: Service): void {
    this.#outer.push(service);
  }

  /** Adds a service that starts just before the first lease, and stops as soon as the node begins to. */
  accompany(service: Service): void {
    this.#inner.push(service);
  }

  /** Resolves with true once the node is taking jobs. If not, `finished` will say why. */
  async start(): Promise<boolean> {
    const started = this.#start();
    void this.#live(started);
    return Promise.race([started, this.finished]).then(
      () => !this.#isStopping,
      () => false,
    );
  }

  /** Lets running jobs finish, within the shutdown timeout. */
  stop(): Promise<void> {
    if (!this.#isStopping) this.#beginStop(false);
    return this.finished.catch(ignore);
  }

  /** Stops running jobs now. They are given back, as in any shutdown. */
  kill(): Promise<void> {
    if (!this.#isHurried) this.#beginStop(true);
    return this.finished.catch(ignore);
  }

  #executorFactory(): () => Promise<ExecutorFactory> {
    const { context, slots } = this;
    const { loadHandlers, taskSource, handlerContext } = this.#options;
    const connections = this.databases.cluster?.connections;
    if (connections && context.settings.threads > 0)
      return threadFactory(context, slots, connections, taskSource);
    const parts = { slots, loadHandlers, handlerContext, services: this.services };
    return () => Promise.resolve((id) => inlineExecutor(id, context, parts));
  }

  #duty({ heartbeats: db }: ClusterDatabases): Duty | undefined {
    const { context, catalog, dispatcher, rateLimiter } = this;
    const { forbiddenFlags } = this.#options;
    // Such a function may answer otherwise on each node, so none can stand in for another.
    if (typeof forbiddenFlags === "function") return undefined;
    const freeSlots = (): number =>
      rateLimiter.retries.cause ? 0 : dispatcher.load(monotonicNow(), HEAVY_MS).freeSlots;
    return new Duty(context, { db, catalog, forbiddenFlags, freeSlots });
  }

  #joinCluster(cluster: ClusterDatabases): void {
    const { context } = this;
    const { chores } = this.databases;
    const staleLocks = new StaleLockReset(context, chores);
    this.#membership = new Membership(context, cluster.heartbeats);
    this.#recovery = new DeadNodeRecovery(context, chores);
    this.#indexes = new IndexBuilder(context, {
      ...{ db: chores, connections: cluster.connections, catalog: this.catalog },
      isPatient: !this.#options.once,
    });
    this.#cluster.push(this.#recovery, lockRefresher(context, chores, this.held, this.leaser));
    this.#cluster.push(new HeartbeatThread(context, cluster));
    this.#inner.push(this.#indexes);
    if (this.#options.once) {
      this.#cluster.push({ start: () => staleLocks.sweep().then(ignore), stop: ignore });
    } else {
      const listener = new Listener(context, cluster, chores);
      this.#cluster.push(staleLocks, activityRecorder(context, chores), listener);
      this.#inner.push(
        functionPruner(context, chores),
        slotAdviser(context, chores, this.catalog, this.slots),
      );
      stopOnBreakingRevision(context, chores);
    }
  }

  async #start(): Promise<void> {
    const { logger, settings, events } = this.context;
    await startAll(this.#outer);
    const [tasks] = await Promise.all([this.executors.load(), this.#prepareSchema()]);
    const taskNames = tasks.map((task) => task.name);
    events.emit("tasksLoaded", taskNames);
    const steps = [
      () => Promise.all([this.catalog.register(tasks), this.#startClusterServices()]),
      () => startAll(this.#inner),
    ];
    for (const step of steps) if (!this.#isStopping) await step();
    if (this.#isStopping) return;

    this.#hasStarted = true;
    this.leaser.start();
    const { concurrency: slots, threads } = settings;
    const place = threads === 0 ? "inline" : `on ${threads} thread${threads === 1 ? "" : "s"}`;
    logger.info(`Ready to run ${slots} job${slots === 1 ? "" : "s"} at a time, ${place}`, {
      nodeId: this.context.identity.id,
      tasks: taskNames,
    });
    events.emit("started", taskNames);
    if (taskNames.length === 0) logger.warn("This node has no tasks, so it will run no jobs.");
    if (!this.#options.once) return;
    const indexed = this.#indexes?.firstTry;
    void Promise.all([runDry(events, () => this.#isAtRest()), indexed]).then(() => this.stop());
  }

  async #prepareSchema(): Promise<void> {
    const isIndexed = await this.databases.prepareSchema();
    if (this.#indexes) this.#indexes.isNeeded = !isIndexed;
    await refuseLaggingSequences(this.databases.leases);
  }

  async #startClusterServices(): Promise<void> {
    const starts = await Promise.allSettled([this.#membership?.start(), startAll(this.#cluster)]);
    const cause: unknown = starts.find((start) => start.status === "rejected")?.reason;
    if (cause) throw new HowdahError(`Cannot join the cluster: ${messageOf(cause)}`, { cause });
  }

  async #reload(): Promise<void> {
    const tasks = await this.executors.load();
    await this.catalog.register(tasks);
    await this.#publisher.publish();
    const names = tasks.map((task) => task.name);
    this.context.events.emit("tasksLoaded", names);
    this.context.events.emit("workAvailable");
  }

  #isAtRest(): boolean {
    const hasNoWork =
      this.leaser.isDry &&
      this.held.size === 0 &&
      this.#waker.isIdle &&
      !this.#recovery?.hasSuspects;
    return hasNoWork || this.#isStopping;
  }

  async #live(started: Promise<void>): Promise<void> {
    const hasStarted = started.catch((error: unknown) => {
      // Stopping in the middle of a start makes its steps fail.
      if (!this.#isStopping) this.#giveUp(error);
    });
    await this.#stopRequested.promise;

    const shutdown = new Shutdown(timetableFor(this.context.settings));
    const innerStopped = stopAll(this.#inner);
    const isClean = await shutdown.drain(this, this.#hurried.promise);
    if (this.held.size > 0) this.#giveUp(this.#unsettledError());

    const leave = (): Promise<unknown> =>
      Promise.all([this.#membership?.leave(!isClean), stopAll(this.#cluster)]);
    const dismissed = this.executors.stop(shutdown.msUntil("leftBy"));
    await shutdown.until("leftBy", Promise.all([leave(), innerStopped, this.rateLimiter.stop()]));
    await shutdown.until("closedBy", dismissed);
    await shutdown.until("closedBy", stopAll(this.#outer));
    await this.databases.close();
    // Whatever a start that was under way went on to open.
    void hasStarted.then(() => Promise.all([stopAll([...this.#outer, ...this.#inner]), leave()]));

    if (this.#fault) this.#finished.reject(this.#fault.error);
    else this.#finished.resolve();
  }

  #beginStop(isHurried: boolean): void {
    this.#isStopping = true;
    this.#isHurried = isHurried;
    this.#stopRequested.resolve();
    if (isHurried) this.#hurried.resolve();
    this.context.events.emit("stopping", isHurried);
  }

  #giveUp(error: unknown): void {
    if (this.#fault) return;
    this.#fault = { error };
    this.context.events.emit("failed", error);
    void this.stop();
  }

  #unsettledError(): HowdahError {
    const cause = this.settler.outage.cause ?? this.settler.rejection.cause ?? "Time ran out";
    return new HowdahError(
      `Stopped with ${this.held.size} jobs unsettled; other nodes will run them again. ${cause}`,
    );
  }
}

function onlyAtStart(service: Service): Service {
  return { start: () => Promise.resolve(service.start()).then(() => service.stop()), stop: ignore };
}

function giveUpWhenClosed(client: PoolClient, { giveUp }: NodeContext): Service {
  const onEnd = (): void => giveUp(new HowdahError("The client was closed."));
  return { start: () => void client.on("end", onEnd), stop: () => void client.off("end", onEnd) };
}
