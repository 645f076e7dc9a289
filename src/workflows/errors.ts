import type { ChildOutcome, Receipt } from "../db/steps.ts";
import { NonRetryableError } from "../tasks/errors.ts";

type Failure = Exclude<ChildOutcome, "completed">;

const WORDS: Record<Failure, string> = {
  failed: "failed",
  cancelled: "was cancelled",
  lost: "left no result: it was removed or replaced, or a node that knows no workflows ran it",
};

/** A child of `step.call` or `step.map` did not succeed. If it is not caught, the workflow fails for good. */
export class ChildFailedError extends NonRetryableError {
  override readonly name: string = "ChildFailedError";
  readonly step: string;
  readonly jobId: string;
  readonly outcome: Failure;

  constructor(step: string, { id, outcome, error }: Omit<Receipt, "result">) {
    const failure = outcome as Failure;
    super(
      `Job ${id}, of the step "${step}", ${WORDS[failure]}${failure === "failed" && error ? `: ${error}` : ""}`,
    );
    this.step = step;
    this.jobId = id;
    this.outcome = failure;
  }
}
