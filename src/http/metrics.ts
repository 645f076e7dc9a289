import { Counter, Gauge, Registry } from "prom-client";

import type { Node } from "../coordinator/node.ts";
import type { Queryable } from "../db/database.ts";
import { readGauges } from "../db/gauges.ts";
import type { QueueGauges } from "../db/gauges.ts";
import { monotonicNow, settlesWithin } from "../support/clock.ts";
import { Counters, Histograms, labelOf } from "./series.ts";

/** A scrape waits this long for the database, and then makes do with a recent reading, or none. */
const DATABASE_WAIT_MS = 500;
const RECENT_MS = 20_000;
/** Readings take at most this share of one connection's time, however often scrapes come. */
const READING_SHARE = 0.02;

/** A node's Prometheus metrics. */
export class Metrics {
  readonly #registry = new Registry();
  readonly #node: Node;
  readonly #db: Queryable;
  #reading: Promise<void> | undefined;
  #latest: (QueueGauges & { at: number; validUntil: number }) | undefined;

  constructor(node: Node, db: Queryable) {
    this.#node = node;
    this.#db = db;
    this.#countJobs();
    this.#countActivity();
    this.#addGauges();
  }

  get contentType(): string {
    return this.#registry.contentType;
  }

  async scrape(): Promise<string> {
    if (this.#node.hasStarted && monotonicNow() > (this.#latest?.validUntil ?? 0)) {
      this.#reading ??= this.#read().finally(() => (this.#reading = undefined));
      await settlesWithin(this.#reading, DATABASE_WAIT_MS);
    }
    this.#node.dispatcher.collect();
    return this.#registry.metrics();
  }

  async #read(): Promise<void> {
    const tasks = this.#node.catalog.tasks.map((task) => task.name);
    const began = monotonicNow();
    const gauges = await readGauges(this.#db, tasks).catch(() => undefined);
    const at = monotonicNow();
    const restMs = at - began < 20 ? 0 : Math.min((at - began) / READING_SHARE, RECENT_MS / 4);
    this.#latest = gauges && { ...gauges, at, validUntil: at + restMs };
  }

  #register<T extends Counters | Histograms>(family: T): T {
    this.#registry.registerMetric(family.asMetric());
    return family;
  }

  #countJobs(): void {
    const { events } = this.#node.context;
    const counter = (name: string, help: string): Counters =>
      this.#register(new Counters(`howdah_${name}_total`, help, "task"));
    const histogram = (name: string, help: string): Histograms =>
      this.#register(new Histograms(`howdah_job_${name}_seconds`, help, "task"));

    const added = counter("jobs_added", "Jobs added through this process.");
    const started = counter("jobs_started", "Handlers started.");
    const completed = counter("jobs_completed", "Jobs that succeeded.");
    const retried = counter("jobs_retried", "Failures that will be tried again.");
    const failed = counter("jobs_failed", "Jobs that failed for good.");
    const ticks = counter("cron_ticks", "Cron ticks whose job this node added.");
    const duration = histogram("duration", "How long handlers ran.");
    const wait = histogram("wait", "The time from a job's run_at to its start.");

    // A series must exist before its first event, or rate() misses that event.
    events.on("tasksLoaded", (names) => {
      for (const family of [added, started, completed, retried, failed, ticks, duration, wait]) {
        for (const name of names) family.of(name);
      }
    });
    events.on("jobsAdded", (task, count) => (added.of(task).count += count));
    events.on("cronTicked", ({ task }) => {
      ticks.of(task).count += 1;
      added.of(task).count += 1;
    });
    events.on("jobBegan", (job) => {
      started.of(job.task.name).count += 1;
      wait.of(job.task.name).observe(job.waitMs / 1000);
    });
    events.on("jobEnded", ({ task }, { outcome: { kind } }, wallMs) => {
      duration.of(task.name).observe(wallMs / 1000);
      if (kind === "done") completed.of(task.name).count += 1;
      else if (kind === "retry") retried.of(task.name).count += 1;
      else if (kind === "failed") failed.of(task.name).count += 1;
    });
  }

  #countActivity(): void {
    const { events } = this.#node.context;
    const counter = (name: string, help: string): Counter =>
      new Counter({ name: `howdah_${name}_total`, help, registers: [this.#registry] });

    const restarts = counter("thread_restarts", "Threads that died or had to be ended.");
    const recovered = counter("jobs_recovered", "Jobs of dead nodes that this node freed.");
    events.on("threadLost", () => restarts.inc());
    events.on("jobsRecovered", (count) => recovered.inc(count));

    const times = this.#register(
      new Histograms("howdah_db_operation_duration_seconds", "Statement times.", "operation"),
    );
    const errors = this.#register(
      new Counters("howdah_db_operation_errors_total", "Statements that failed.", "operation"),
    );
    events.on("databaseOperation", (name, ms, hasFailed) => {
      times.of(name).observe(ms / 1000);
      errors.of(name).count += Number(hasFailed);
    });
  }

  #addGauges(): void {
    const node = this.#node;
    const { settings } = node.context;
    const gauge = (name: string, help: string, read: () => number | undefined): void => {
      new Gauge({
        name: `howdah_${name}`,
        help,
        registers: [this.#registry],
        collect() {
          const value = read();
          // Left out, as 0 would tell an autoscaler that there is no work.
          if (value === undefined) this.remove();
          else this.set(value);
        },
      });
    };
    const recent = (): QueueGauges | undefined =>
      this.#latest && monotonicNow() - this.#latest.at < RECENT_MS ? this.#latest : undefined;

    new Gauge({
      name: "howdah_jobs_retrying",
      help: "Jobs in the whole queue that have failed and will be tried again.",
      labelNames: ["task"],
      registers: [this.#registry],
      collect() {
        this.reset();
        for (const [task, count] of Object.entries(recent()?.retrying ?? {}))
          this.set({ task: labelOf(task) }, count);
      },
    });
    gauge("ready", "1 if the node can take jobs.", () => Number(node.problem === undefined));
    gauge("rate_limit_store_up", "0 while rate-limited tasks wait for their store.", () =>
      Number(node.rateLimiter.retries.failures === 0),
    );
    gauge("slots", "How many jobs may run at once.", () => settings.concurrency);
    gauge("slots_in_use", "Slots that have a job.", () => node.slots.inUse);
    gauge("threads", "Worker threads; 0 inline.", () => settings.threads);
    gauge("threads_in_use", "Worker threads that have a job.", () =>
      settings.threads === 0
        ? 0
        : node.executors.all().filter(({ status }) => status.running > 0).length,
    );
    gauge("queue_depth", "howdah_queue_depth() for this node's tasks.", () => recent()?.depth);
    gauge(
      "oldest_due_job_age_seconds",
      "How long the oldest due job of this node's tasks has waited.",
      () => recent()?.oldestDueSeconds,
    );
    gauge(
      "oldest_transaction_age_seconds",
      "The age of the oldest transaction that holds back vacuum.",
      () => recent()?.oldestTransactionSeconds,
    );
  }
}
