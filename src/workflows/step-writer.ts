import { setImmediate } from "node:timers";

import type { Queryable } from "../db/database.ts";
import { recordSteps } from "../db/steps.ts";
import type { FinishedStep, HoldState } from "../db/steps.ts";
import { deferred } from "../support/deferred.ts";
import type { Deferred } from "../support/deferred.ts";

interface Call extends Deferred<HoldState> {
  readonly step: FinishedStep;
}

const MAX_STATEMENTS = 2;
const MAX_BATCH = 500;
const MAX_SHARED_VALUE = 16 * 1024;

/** Lets the steps of one thread's workflows share a statement and a commit. */
export class StepWriter {
  readonly #db: Queryable;
  readonly #waiting: Call[] = [];
  #statements = 0;

  constructor(db: Queryable) {
    this.#db = db;
  }

  /** Returns false if the job's lease is over. A step that could hold up or fail others goes alone, on `ownDb`. */
  async write(step: FinishedStep, ownDb: Queryable): Promise<boolean> {
    const mayShare = (step.value?.length ?? 0) <= MAX_SHARED_VALUE;
    const shared = mayShare ? await this.#share(step).catch(() => "busy") : "busy";
    const [state] = shared === "busy" ? await recordSteps(ownDb, [step], true) : [shared];
    return state === "held";
  }

  #share(step: FinishedStep): Promise<HoldState> {
    const call = { step, ...deferred<HoldState>() };
    if (this.#waiting.push(call) === 1) setImmediate(() => this.#sendWaiting());
    return call.promise;
  }

  #sendWaiting(): void {
    if (this.#waiting.length === 0 || this.#statements >= MAX_STATEMENTS) return;
    const calls = this.#waiting.splice(0, MAX_BATCH);
    this.#statements += 1;
    void recordSteps(
      this.#db,
      calls.map(({ step }) => step),
      false,
    )
      .then(
        (states) => calls.forEach((call, index) => call.resolve(states[index] ?? "busy")),
        (error: unknown) => calls.forEach((call) => call.reject(error)),
      )
      .then(() => {
        this.#statements -= 1;
        this.#sendWaiting();
      });
  }
}
