import type { Progress } from "../../dev/progress.ts";
import type { ScratchDatabase } from "../../dev/scratch-database.ts";
import type { Engine, Queue } from "../engines/engine.ts";

export interface Scenario {
  name: string;
  /** The unit of `Sample.value`. */
  unit: string;
  lowerIsBetter?: boolean;
  /** The details that the tables show beside the main figure, with their headings. */
  shownDetails?: Record<string, string>;
  /** Called once, so that every engine and every run is given the same work. */
  plan(context: Context): Plan | Promise<Plan>;
}

export interface Context {
  database: ScratchDatabase;
  quick: boolean;
  /** Multiplies the jobs and the time of a `Workload`. */
  scale: number;
  signal: AbortSignal;
}

export interface Plan {
  description: string;
  entrants: Entrant[];
  /** What a reader should know: what was skipped, and why. */
  notes?: string[];
}

/** One row of a scenario's table. */
export interface Entrant {
  engine: string;
  label: string;
  description: string;
  /** Runs once unless `--runs` is given, because it is slow to run or far from any target. */
  runsOnce?: boolean;
  /** A setting of graphile-worker that is run again only if its first run beat the others'. */
  isTriedOut?: boolean;
  /** Sets up whatever its runs share, and lends the function that makes one run. */
  withRuns<T>(database: ScratchDatabase, use: (measure: Measure) => Promise<T>): Promise<T>;
}

export type Measure = (trial: Trial) => Promise<Sample>;

/** One run of one engine. */
export interface Trial {
  database: ScratchDatabase;
  progress: Progress;
  signal: AbortSignal;
}

export interface Sample {
  /** The figure by which engines are compared. */
  value: number;
  /** Further figures. NaN stands for one that this machine cannot give. */
  details: Record<string, number>;
}

/** An entrant whose every run has a new, empty queue. */
export function enter<Q extends Queue>(
  engine: Engine<Q>,
  measure: (queue: Q, trial: Trial) => Promise<Sample>,
  overrides: Partial<Pick<Entrant, "label" | "description" | "runsOnce" | "isTriedOut">> = {},
): Entrant {
  return {
    engine: engine.name,
    label: engine.name,
    description: engine.description,
    withRuns: (database, use) =>
      use((trial) => engine.withQueue(database, (queue) => measure(queue, trial))),
    ...overrides,
  };
}
