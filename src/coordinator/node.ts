import type { Settings } from "../config/settings.ts";
import { deferred, ignore } from "../support/deferred.ts";
import { HowdahError } from "../support/errors.ts";
import type { Logger } from "../support/logger.ts";
import { startAll, stopAll } from "../support/service.ts";
import type { Service } from "../support/service.ts";
import type { NodeContext } from "./context.ts";
import { NodeEvents } from "./events.ts";
import { crewsFor } from "./executors/crews.ts";
import type { CrewSource } from "./executors/crews.ts";
import { Janitor } from "./janitor.ts";
import { logJobs } from "./job-log.ts";
import type { LeaserParts } from "./leaser.ts";
import type { Link } from "./link.ts";
import { Observers } from "./observers.ts";
import { Pipeline } from "./pipeline.ts";
import { Shutdown, timetableFor } from "./shutdown.ts";

export interface NodeOptions extends CrewSource {
  readonly settings: Settings;
  readonly logger: Logger;
  readonly logsSuccess: boolean;
  /** Stop as soon as nothing is left to run. */
  readonly once: boolean;
  readonly forbiddenFlags: LeaserParts["forbiddenFlags"];
  readonly makeLink: (context: NodeContext, pipeline: () => Pipeline) => Link;
}

/** One worker of the cluster. This is where its parts are started in order, and stopped again. */
export class Node {
  readonly context: NodeContext;
  readonly link: Link;
  readonly pipeline: Pipeline;
  readonly #options: NodeOptions;
  readonly #janitor: Janitor;
  readonly #extras: Service[] = [];
  readonly #surroundings: Service[] = [];
  readonly #stopRequested = deferred();
  readonly #hurried = deferred();
  readonly #finished = deferred();
  #hasStarted = false;
  #isStopping = false;
  #isHurried = false;
  #fault: { error: unknown } | undefined;

  constructor(options: NodeOptions) {
    const { settings, logger } = options;
    const events = new NodeEvents(logger);
    this.#options = options;
    this.context = {
      settings,
      logger,
      events,
      nodeNow: () => (settings.useNodeTime ? new Date() : null),
      giveUp: (error) => this.#giveUp(error),
    };
    const link = options.makeLink(this.context, () => this.pipeline);
    this.link = link;
    this.pipeline = new Pipeline(this.context, {
      leases: link.leases,
      results: link.results,
      isLockstep: link.isLockstep,
      crews: crewsFor(this.context, options),
      forbiddenFlags: options.forbiddenFlags,
      identity: () => link.identity,
      doubtIdentity: () => link.doubtIdentity(),
      aboutToRun: () => link.aboutToRun(),
    });
    const nodeId = (): string => link.identity.id;
    this.#janitor = new Janitor(this.context, link.chores, this.pipeline.catalog, nodeId);
    // On one client, periodic work would land in the middle of handlers' transactions.
    this.attach(link.isLockstep ? onlyAtStart(this.#janitor) : this.#janitor);
    if (settings.plugins.length > 0) this.surround(new Observers(this.context, nodeId));
    logJobs(events, logger, options.logsSuccess);
    this.#finished.promise.catch(ignore);
  }

  /** Settles once the node has stopped. It rejects if the node could not do its work. */
  get finished(): Promise<void> {
    return this.#finished.promise;
  }

  get hasStarted(): boolean {
    return this.#hasStarted;
  }

  /** Why the node cannot take jobs now, if it cannot. */
  get problem(): string | undefined {
    const { leaser, settler } = this.pipeline;
    if (this.#isStopping) return "The node is shutting down";
    if (!this.#hasStarted) return "The node is starting";
    return (
      this.link.problem ?? settler.outage.cause ?? settler.rejection.cause ?? leaser.trouble.cause
    );
  }

  /** Adds a service that starts once the schema is ready, and stops when the node begins to. */
  attach(service: Service): void {
    this.#extras.push(service);
  }

  /** Adds a service that starts before everything else, and stops after it. */
  surround(service: Service): void {
    this.#surroundings.push(service);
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

  /** Loads the tasks afresh. Running jobs finish on the old code, which stays if the new fails. */
  async reloadTasks(): Promise<void> {
    const tasks = await this.pipeline.workforce.load();
    await this.pipeline.catalog.register(tasks);
    await this.#janitor.publish();
    this.context.events.emit(
      "tasksLoaded",
      tasks.map((task) => task.name),
    );
    this.pipeline.wake();
  }

  async #start(): Promise<void> {
    const { link, pipeline } = this;
    const { logger, settings, once } = this.#options;
    await startAll(this.#surroundings);
    const [tasks] = await Promise.all([pipeline.workforce.load(), link.prepareSchema()]);
    const taskNames = tasks.map((task) => task.name);
    this.context.events.emit("tasksLoaded", taskNames);
    const steps = [
      () => Promise.all([pipeline.catalog.register(tasks), link.join(!once)]),
      () => startAll(this.#extras),
    ];
    for (const step of steps) if (!this.#isStopping) await step();
    if (this.#isStopping) return;

    this.#hasStarted = true;
    pipeline.leaser.start();
    const { concurrency: slots, threads } = settings;
    const place = threads === 0 ? "inline" : `on ${threads} thread${threads === 1 ? "" : "s"}`;
    logger.info(`Ready to run ${slots} job${slots === 1 ? "" : "s"} at a time, ${place}`, {
      nodeId: link.identity.id,
      tasks: taskNames,
    });
    this.context.events.emit("started", taskNames);
    if (taskNames.length === 0) logger.warn("This node has no tasks, so it will run no jobs.");
    if (once) void this.#runDry().then(() => this.stop());
  }

  /** A look that finds nothing counts only if no job was held: a job may add another. */
  async #runDry(): Promise<void> {
    const { pipeline, link } = this;
    let leased = 0;
    this.context.events.on("leaseEnded", (count) => (leased += count));
    const isAtRest = (): boolean =>
      this.#isStopping ||
      (pipeline.leaser.isDry && pipeline.holdings.size === 0 && !link.awaitsRecovery);
    await pipeline.until(isAtRest);
    while (leased > 0) {
      leased = 0;
      pipeline.wake();
      await pipeline.until(isAtRest);
    }
  }

  async #live(started: Promise<void>): Promise<void> {
    const hasStarted = started.catch((error: unknown) => {
      // Stopping in the middle of a start makes its steps fail.
      if (!this.#isStopping) this.#giveUp(error);
    });
    await this.#stopRequested.promise;

    const { pipeline, link } = this;
    const shutdown = new Shutdown(timetableFor(this.context.settings));
    const extrasStopped = stopAll(this.#extras);
    const isClean = await shutdown.drain(pipeline, this.#hurried.promise);
    if (pipeline.holdings.size > 0) this.#giveUp(unwrittenError(pipeline));

    const dismissed = pipeline.workforce.stop(shutdown.msUntil("leftBy"));
    await shutdown.until(
      "leftBy",
      Promise.all([link.leave(!isClean), extrasStopped, pipeline.limiter.stop()]),
    );
    await shutdown.until("closedBy", dismissed);
    await shutdown.until("closedBy", stopAll(this.#surroundings));
    await link.close();
    // Whatever a start that was under way went on to open.
    void hasStarted.then(() =>
      Promise.all([stopAll([...this.#surroundings, ...this.#extras]), link.leave(!isClean)]),
    );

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
}

function onlyAtStart(service: Service): Service {
  return { start: () => Promise.resolve(service.start()).then(() => service.stop()), stop: ignore };
}

function unwrittenError({ holdings, settler }: Pipeline): HowdahError {
  const cause = settler.outage.cause ?? settler.rejection.cause ?? "Time ran out";
  return new HowdahError(
    `Stopped with ${holdings.size} jobs unsettled; other nodes will run them again. ${cause}`,
  );
}
