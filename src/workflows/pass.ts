// A pass is one run of a workflow's handler, from the top until it ends or can only wait.

import { AsyncLocalStorage } from "node:async_hooks";
import { setImmediate } from "node:timers";

import type { Queryable } from "../db/database.ts";
import { readRareFields } from "../db/job-record.ts";
import { readSteps, reopenStep } from "../db/steps.ts";
import type { StepKind, StoredStep } from "../db/steps.ts";
import { deferred } from "../support/deferred.ts";
import type { ActiveJob } from "../tasks/active-job.ts";
import { NonRetryableError, SnoozeError } from "../tasks/errors.ts";
import type { HandlerServices } from "../tasks/types.ts";
import { ChildFailedError } from "./errors.ts";
import { StepNames } from "./limits.ts";
import { StepWriter } from "./step-writer.ts";
import { Interruption, JobSteps, WORKFLOW_FLAG } from "./steps.ts";
import type { Steps } from "./types.ts";

/** Later than any timer: only a child or a signal ends such a wait. */
const NEVER = Date.UTC(9999, 11, 31);

const enclosingStep = new AsyncLocalStorage<{ pass: Pass; name: string }>();

export function passRunner(db: Queryable): HandlerServices["runPass"] {
  const writer = new StepWriter(db);
  return async (active, body) => {
    const job = active as ActiveJob;
    const hasSteps = readRareFields(job.record).flags?.[WORKFLOW_FLAG];
    const stored = hasSteps ? await readSteps(job.resources.helpers.db, job.head.id) : [];
    return new Pass(job, stored, writer).run(body as (step: Steps) => unknown);
  };
}

/**
 * A step that must wait returns a promise that never settles. Once no other step is at work, the job is
 * snoozed, and the handler is left where it stands: so its `catch` and `finally` see nothing.
 */
class Pass {
  readonly #job: ActiveJob;
  readonly #stored: ReadonlyMap<string, StoredStep>;
  readonly #steps: JobSteps;
  readonly #names = new StepNames();
  readonly #atWork = new Set<Promise<unknown>>();
  readonly #interrupted = deferred<never>();
  #wakeAt: number | undefined;
  #fault: { error: unknown } | undefined;
  #isOver = false;

  constructor(job: ActiveJob, stored: readonly StoredStep[], writer: StepWriter) {
    this.#job = job;
    this.#stored = new Map(stored.map((step) => [step.name, step]));
    this.#steps = new JobSteps(job, writer, stored);
  }

  async run(body: (step: Steps) => unknown): Promise<unknown> {
    const steps = this.#steps;
    const within =
      <Args extends unknown[]>(name: string, work: (...given: Args) => unknown) =>
      (...given: Args): unknown =>
        enclosingStep.run({ pass: this, name }, work, ...given);
    const step: Record<keyof Steps, (name: string, ...rest: never[]) => Promise<unknown>> = {
      run: (name, work) =>
        this.#take(name, "run", (stored) => steps.run(name, stored, within(name, work))),
      transaction: (name, work) =>
        this.#take(name, "transaction", (stored) =>
          steps.transaction(name, stored, within(name, work)),
        ),
      call: (name, task, payload, spec) =>
        this.#take(name, "call", (stored) => steps.call(name, stored, task, payload, spec)),
      map: (name, task, payloads, spec) =>
        this.#take(name, "map", (stored) => steps.map(name, stored, task, payloads, spec)),
      sleep: (name, time) => this.#take(name, "sleep", (stored) => steps.sleep(name, stored, time)),
      waitForSignal: (name, options) =>
        this.#take(name, "signal", (stored) => steps.signal(name, stored, options)),
    };
    try {
      return await Promise.race([body(step as Steps), this.#interrupted.promise]);
    } catch (error) {
      if (error instanceof ChildFailedError)
        await reopenStep(this.#job.resources.helpers.db, steps.hold, error.step);
      throw error;
    } finally {
      this.#isOver = true;
      // Or their work would go on beside the retry's.
      await Promise.allSettled(this.#atWork);
    }
  }

  #take(
    name: string,
    kind: StepKind,
    work: (stored: StoredStep | undefined) => Promise<unknown>,
  ): Promise<unknown> {
    const { promise, resolve, reject } = deferred<unknown>();
    if (this.#isOver && this.#wakeAt !== undefined) this.#warnOfLateStep(name);
    if (this.#isOver || this.#fault) return promise;
    const attempt = async (): Promise<unknown> => {
      const stored = this.#admit(name, kind);
      const { tracing } = this.#job.services;
      if (!tracing || stored?.state === "done") return work(stored);
      return tracing.step(
        name,
        kind,
        () => work(stored),
        (thrown) => thrown instanceof Interruption && !thrown.cause,
      );
    };
    const working = attempt()
      .then(resolve, (error: unknown) => {
        if (!(error instanceof Interruption)) reject(error);
        else if (error.cause) this.#fault ??= { error: error.cause };
        else this.#wakeAt = Math.min(this.#wakeAt ?? NEVER, error.wakeAt ?? NEVER);
      })
      .then(() => {
        this.#atWork.delete(working);
        // After the handler has had its turn to begin more steps.
        if (this.#wakeAt !== undefined || this.#fault) setImmediate(() => this.#interruptIfIdle());
      });
    this.#atWork.add(working);
    // The pass may end before the handler looks at it.
    promise.catch(() => undefined);
    return promise;
  }

  #warnOfLateStep(name: string): void {
    this.#job.services.logger.warn(
      `Job ${this.#job.head.id} began to wait before it reached the step ${JSON.stringify(name)}, which has ` +
        "not run. Beside a step that waits, await only steps: put other work inside step.run.",
    );
  }

  #admit(name: string, kind: StepKind): StoredStep | undefined {
    const outer = enclosingStep.getStore();
    if (outer?.pass === this)
      throw new NonRetryableError(`The step "${name}" is inside the step "${outer.name}".`);
    this.#names.claim(name);
    const stored = this.#stored.get(name);
    if (stored && stored.kind !== kind) {
      throw new NonRetryableError(
        `The step "${name}" was stored as a ${stored.kind}. Give the ${kind} another name.`,
      );
    }
    // In a shutdown another node goes on from here.
    if (stored?.state !== "done" && this.#job.abortCause)
      throw new Interruption({ wakeAt: Date.now() });
    return stored;
  }

  #interruptIfIdle(): void {
    if (this.#isOver || this.#atWork.size > 0) return;
    this.#isOver = true;
    this.#interrupted.reject(
      this.#fault ? this.#fault.error : new SnoozeError(new Date(this.#wakeAt ?? NEVER)),
    );
  }
}
