import type { Progress } from "../../dev/progress.ts";
import type { Queue } from "../engines/engine.ts";

export interface Scenario {
  name: string;
  /** The unit of `Sample.value`. */
  unit: string;
  /** Called once, so that every engine and every run is given the same work. */
  plan(size: { quick: boolean }): Plan;
}

export interface Plan {
  description: string;
  parameters: Record<string, number>;
  measure(trial: Trial): Promise<Sample>;
}

/** One run of one engine, on an empty queue of its own. */
export interface Trial {
  queue: Queue;
  progress: Progress;
  signal: AbortSignal;
}

export interface Sample {
  /** The figure by which engines are compared. */
  value: number;
  /** Further figures, for the JSON report. */
  details: Record<string, number>;
}
