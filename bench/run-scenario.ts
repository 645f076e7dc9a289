import { showProgress } from "../dev/progress.ts";
import { isGraphile } from "./engines/graphile-worker.ts";
import { formatFigure } from "./report/figure.ts";
import type { Context, Entrant, Measure, Sample, Scenario } from "./scenarios/scenario.ts";
import { type Summary, summarise } from "./statistics.ts";

export interface RunSettings extends Context {
  /** The names of the engines to measure. */
  engines: string[];
  runs: number | undefined;
}

export interface EntrantResult extends Summary {
  engine: string;
  label: string;
  description: string;
  /** The median of each detail over the runs. */
  details: Record<string, number>;
  samples: Sample[];
}

export interface ScenarioResult {
  scenario: string;
  description: string;
  unit: string;
  lowerIsBetter: boolean;
  shownDetails: Record<string, string>;
  notes: string[];
  seconds: number;
  entrants: EntrantResult[];
}

interface Runner {
  entrant: Entrant;
  measure: Measure;
  samples: Sample[];
}

const DEFAULT_RUNS = 3;

export async function runScenario(
  scenario: Scenario,
  settings: RunSettings,
): Promise<ScenarioResult> {
  const startedAt = performance.now();
  const { name, unit, lowerIsBetter = false, shownDetails = {} } = scenario;
  console.log(`\n${name}`);
  const { description, entrants, notes = [] } = await scenario.plan(settings);
  const chosen = entrants.filter(({ engine }) => settings.engines.includes(engine));
  const runners = await withRunners(chosen, settings, async (ready) => {
    await takeTurns(ready, unit, settings);
    return ready;
  });
  return {
    scenario: name,
    description,
    unit,
    lowerIsBetter,
    shownDetails,
    notes,
    seconds: (performance.now() - startedAt) / 1000,
    entrants: runners.map(resultOf),
  };
}

/** Sets up all entrants before any runs, so that their runs can be interleaved. */
function withRunners<T>(
  [entrant, ...others]: Entrant[],
  context: Context,
  use: (runners: Runner[]) => Promise<T>,
): Promise<T> {
  if (!entrant) return use([]);
  return entrant.withRuns(context.database, (measure) =>
    withRunners(others, context, (rest) => use([{ entrant, measure, samples: [] }, ...rest])),
  );
}

async function takeTurns(runners: Runner[], unit: string, settings: RunSettings): Promise<void> {
  const { database, signal, runs } = settings;
  const width = Math.max(...runners.map(({ entrant }) => entrant.label.length));
  for (let run = 0; run < (runs ?? DEFAULT_RUNS); run++) {
    // A different engine goes first each time, so that drift touches all alike.
    for (const { entrant, measure, samples } of rotate(runners, run)) {
      const isOut =
        entrant.runsOnce || (entrant.isTriedOut && samples !== leaderOf(runners)?.samples);
      if (run > 0 && isOut && runs === undefined) continue;
      signal.throwIfAborted();
      const label = `  run ${run + 1}  ${entrant.label.padEnd(width)} `;
      const progress = showProgress(label, 10_000);
      const sample = await measure({ database, progress, signal }).finally(() => progress.close());
      samples.push(sample);
      console.log(`${label} ${formatFigure(sample.value)} ${unit}`);
    }
  }
}

/** The setting of graphile-worker whose first run had the highest rate. */
function leaderOf(runners: Runner[]): Runner | undefined {
  const rate = ({ samples }: Runner): number => samples[0]?.value ?? 0;
  return runners
    .filter(({ entrant }) => isGraphile(entrant.engine))
    .sort((a, b) => rate(b) - rate(a))[0];
}

function resultOf({ entrant: { engine, label, description }, samples }: Runner): EntrantResult {
  const details = Object.keys(samples[0]?.details ?? {}).map((key): [string, number] => [
    key,
    summarise(samples.map((sample) => sample.details[key] ?? NaN)).median,
  ]);
  return {
    engine,
    label,
    description,
    ...summarise(samples.map(({ value }) => value)),
    details: Object.fromEntries(details),
    samples,
  };
}

function rotate<T>(items: T[], steps: number): T[] {
  const first = steps % items.length;
  return [...items.slice(first), ...items.slice(0, first)];
}
