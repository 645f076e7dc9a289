// What each kind of step does for one job, given what is stored of it.

import type { PoolClient } from "pg";

import { parseFields } from "../config/fields.ts";
import { date, period } from "../config/values.ts";
import type { Duration } from "../config/values.ts";
import type { Database } from "../db/database.ts";
import { tieToNode } from "../db/held.ts";
import * as store from "../db/steps.ts";
import type { FinishedStep, Hold, Receipt, StepKind, StoredStep, Wait } from "../db/steps.ts";
import { monotonicNow } from "../support/clock.ts";
import type { ActiveJob } from "../tasks/active-job.ts";
import { NonRetryableError } from "../tasks/errors.ts";
import type { TaskRef } from "../tasks/types.ts";
import { ChildFailedError } from "./errors.ts";
import { checkName, decodeValue, encodeValue, MAX_CHILDREN, MAX_TOTAL_BYTES } from "./limits.ts";
import type { StepWriter } from "./step-writer.ts";
import type { ChildSpec } from "./types.ts";

export const WORKFLOW_FLAG = "howdah.workflow";
export const PARENT_FLAG = "howdah.parent:";
const CHILD_FLAG = "howdah.child";
const CHILDREN_PER_STATEMENT = 2_000;

type Stored = StoredStep | undefined;
type MapSpec = ChildSpec & { settle?: boolean };

/** Ends the pass, unseen by the handler: to wait, or with a `cause` that is none of the handler's doing. */
export class Interruption extends Error {
  readonly wakeAt: number | undefined;

  constructor({ wakeAt, cause }: { wakeAt?: number; cause?: unknown }) {
    super("The pass is over", { cause });
    this.wakeAt = wakeAt;
  }
}

function leaseIsOver(): Interruption {
  return new Interruption({
    cause: new Error("This node no longer holds the job, so it stores no step."),
  });
}

/** A handler must not take a fault of the database for its step's, and go another way. */
function unseen<T>(statement: Promise<T>): Promise<T> {
  return statement.catch((cause: unknown) => {
    throw cause instanceof Interruption ? cause : new Interruption({ cause });
  });
}

export class JobSteps {
  readonly hold: Hold;
  readonly #job: ActiveJob;
  readonly #writer: StepWriter;
  readonly #callNames: string[];
  #callReceipts: Promise<Map<string, Receipt>> | undefined;
  #bytes: number;

  constructor(job: ActiveJob, writer: StepWriter, stored: readonly StoredStep[]) {
    this.hold = { jobId: job.head.id, nodeId: job.context.nodeId, lockedAt: job.context.lockedAt };
    this.#job = job;
    this.#writer = writer;
    this.#callNames = stored.flatMap(({ name, kind, state }) =>
      kind === "call" && state === "done" ? [name] : [],
    );
    this.#bytes = stored.reduce((sum, { value }) => sum + (value?.length ?? 0), 0);
  }

  get #db(): Database {
    return this.#job.resources.helpers.db;
  }

  async run(name: string, stored: Stored, work: () => unknown): Promise<unknown> {
    if (stored) return decodeValue(stored.value);
    const step = await this.#perform(name, "run", work);
    if (!(await unseen(this.#job.resources.track(() => this.#writer.write(step, this.#db)))))
      throw leaseIsOver();
    return decodeValue(step.value);
  }

  async transaction(
    name: string,
    stored: Stored,
    work: (client: PoolClient) => unknown,
  ): Promise<unknown> {
    if (stored) return decodeValue(stored.value);
    let failure: { error: unknown } | undefined;
    const committed = this.#db.transaction(async (transaction, client) => {
      await tieToNode(transaction, this.hold.nodeId);
      const step = await this.#perform(name, "transaction", () => work(client)).catch(
        (error: unknown) => {
          failure = { error };
          throw error;
        },
      );
      const isHeld = await store.holdWorkflow(transaction, this.hold);
      if (!isHeld || (await store.recordSteps(transaction, [step], true))[0] !== "held")
        throw leaseIsOver();
      return decodeValue(step.value);
    });
    return unseen(committed).catch((error: unknown) => {
      throw failure ? failure.error : error;
    });
  }

  async sleep(name: string, stored: Stored, time: Duration | Date): Promise<void> {
    const shape = {
      time: (given: unknown) =>
        given instanceof Date ? { until: date(given) } : { ms: period(given) },
    };
    const parsed = parseFields({ time: (time as unknown) ?? NaN }, shape, `The step "${name}"`);
    await this.#await(stored, { name, kind: "sleep", ...parsed.time });
  }

  async signal(name: string, stored: Stored, options: object = {}): Promise<unknown> {
    const shape = { timeout: period, signal: (given: unknown) => checkName(given, "A signal") };
    const { timeout: ms, signal = name } = parseFields(options, shape, `The step "${name}"`);
    return decodeValue((await this.#await(stored, { name, kind: "signal", signal, ms })).value);
  }

  async call(
    name: string,
    stored: Stored,
    task: TaskRef,
    payload: unknown,
    spec: ChildSpec = {},
  ): Promise<unknown> {
    const known = stored?.state === "done" ? (await this.#finishedCalls()).get(name) : undefined;
    return resultsOf(
      name,
      known ? [known] : await this.#children({ name, kind: "call" }, stored, task, [payload], spec),
    )[0];
  }

  /** Read together, or a loop of calls would cost each pass a round trip for each. */
  #finishedCalls(): Promise<Map<string, Receipt>> {
    return (this.#callReceipts ??= unseen(
      store.readCallReceipts(this.#db, this.hold.jobId, this.#callNames, MAX_TOTAL_BYTES),
    ));
  }

  async map(
    name: string,
    stored: Stored,
    task: TaskRef,
    payloads: readonly unknown[],
    given: MapSpec = {},
  ): Promise<unknown[]> {
    const { settle: settles = false, ...spec } = given;
    if (!Array.isArray(payloads) || payloads.length > MAX_CHILDREN) {
      throw new NonRetryableError(
        `The step "${name}" needs an array of up to ${MAX_CHILDREN} payloads.`,
      );
    }
    const receipts = await this.#children(
      { name, kind: "map", settles },
      stored,
      task,
      payloads,
      spec,
    );
    if (!settles) return resultsOf(name, receipts);
    return receipts.map((receipt) =>
      receipt.outcome === "completed"
        ? { status: "fulfilled", value: decodeValue(receipt.result) }
        : { status: "rejected", reason: new ChildFailedError(name, receipt) },
    );
  }

  async #perform(name: string, kind: StepKind, work: () => unknown): Promise<FinishedStep> {
    const began = monotonicNow();
    const value = encodeValue(name, await work());
    if ((this.#bytes += value?.length ?? 0) > MAX_TOTAL_BYTES) {
      throw new NonRetryableError(
        `With the step "${name}", the workflow's values are over ${MAX_TOTAL_BYTES} bytes.`,
      );
    }
    return { ...this.hold, name, kind, value, ranMs: monotonicNow() - began };
  }

  async #await(stored: Stored, wait: Wait): Promise<StoredStep> {
    return done(
      stored?.state === "done" ? stored : await unseen(store.awaitStep(this.#db, this.hold, wait)),
    );
  }

  async #children(
    wait: Wait,
    stored: Stored,
    task: TaskRef,
    payloads: readonly unknown[],
    spec: ChildSpec,
  ): Promise<Receipt[]> {
    if (stored && stored.state !== "failed") await this.#await(stored, wait);
    else done(await this.#addChildren(wait, task, payloads, spec));
    const receipts = await unseen(
      store.readReceipts(this.#db, this.hold.jobId, wait.name, MAX_TOTAL_BYTES),
    );
    if (receipts) return receipts;
    throw new NonRetryableError(
      `The results of the step "${wait.name}" are over ${MAX_TOTAL_BYTES} bytes together.`,
    );
  }

  /** Adds those that the step does not have yet, all or none. */
  async #addChildren(
    wait: Wait,
    task: TaskRef,
    payloads: readonly unknown[],
    given: ChildSpec,
  ): Promise<Stored> {
    const { jobId } = this.hold;
    const { addJob, addJobs } = this.#job.resources.helpers;
    const spec = { ...given, flags: [...(given.flags ?? []), CHILD_FLAG, PARENT_FLAG + jobId] };
    const added = this.#db.transaction(async (transaction, client) => {
      if (!(await store.holdWorkflow(transaction, this.hold))) throw leaseIsOver();
      const kept = await store.dropFailedChildren(transaction, jobId, wait.name);
      const missing = [...payloads.keys()].filter((place) => !kept.has(place));
      for (let from = 0; from < missing.length; from += CHILDREN_PER_STATEMENT) {
        const places = missing.slice(from, from + CHILDREN_PER_STATEMENT);
        const specs = places.map((place) => ({
          ...spec,
          identifier: task,
          payload: payloads[place],
        }));
        const children =
          wait.kind === "call"
            ? [await addJob(task, payloads[0], { ...spec, client })]
            : await addJobs(specs as never[], false, { client });
        await store.adoptChildren(transaction, [jobId, wait.name], places, children);
      }
      return store.awaitStep(transaction, this.hold, wait);
    });
    return unseen(added);
  }
}

function done(step: Stored): StoredStep {
  if (step === undefined) throw leaseIsOver();
  if (step.state !== "done") throw new Interruption({ wakeAt: step.wakesAt?.getTime() });
  return step;
}

function resultsOf(step: string, receipts: readonly Receipt[]): unknown[] {
  // The siblings of the one at fault have been cancelled.
  const failure =
    receipts.find(({ outcome }) => outcome === "failed" || outcome === "lost") ??
    receipts.find(({ outcome }) => outcome === "cancelled");
  if (failure) throw new ChildFailedError(step, failure);
  return receipts.map(({ result }) => decodeValue(result));
}
