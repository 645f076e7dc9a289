import { showProgress } from "../dev/progress.ts";
import type { ScratchDatabase } from "../dev/scratch-database.ts";
import type { Engine } from "./engines/engine.ts";
import { formatFigure } from "./report/figure.ts";
import type { Plan, Sample, Scenario } from "./scenarios/scenario.ts";
import { type Summary, summarise } from "./statistics.ts";

export interface RunSettings {
  database: ScratchDatabase;
  engines: Engine[];
  runs: number;
  quick: boolean;
  signal: AbortSignal;
}

export interface EngineResult extends Summary {
  engine: string;
  description: string;
  samples: Sample[];
}

export interface ScenarioResult {
  scenario: string;
  description: string;
  unit: string;
  parameters: Plan["parameters"];
  engines: EngineResult[];
}

export async function runScenario(
  scenario: Scenario,
  settings: RunSettings,
): Promise<ScenarioResult> {
  const { engines, runs, quick } = settings;
  const plan = scenario.plan({ quick });
  console.log(`\n${scenario.name}: ${plan.description}`);

  const entrants = engines.map((engine) => ({ engine, samples: new Array<Sample>() }));
  const nameWidth = Math.max(...engines.map(({ name }) => name.length));
  for (let run = 0; run < runs; run++) {
    // Engines take turns, and a different one goes first each time, so drift touches all alike.
    for (const { engine, samples } of rotate(entrants, run)) {
      const label = `  run ${run + 1}/${runs}  ${engine.name.padEnd(nameWidth)} `;
      const sample = await measureOnce(plan, engine, label, settings);
      samples.push(sample);
      console.log(`${label} ${formatFigure(sample.value)} ${scenario.unit}`);
    }
  }

  return {
    scenario: scenario.name,
    description: plan.description,
    unit: scenario.unit,
    parameters: plan.parameters,
    engines: entrants.map(({ engine, samples }) => ({
      engine: engine.name,
      description: engine.description,
      ...summarise(samples.map(({ value }) => value)),
      samples,
    })),
  };
}

async function measureOnce(
  plan: Plan,
  engine: Engine,
  label: string,
  { database, signal }: RunSettings,
): Promise<Sample> {
  signal.throwIfAborted();
  const progress = showProgress(label, 10_000);
  try {
    return await database.withSchema("howdah_bench", async (schema) => {
      const queue = await engine.install(database, schema);
      return plan.measure({ queue, progress, signal });
    });
  } finally {
    progress.close();
  }
}

function rotate<T>(items: T[], steps: number): T[] {
  const first = steps % items.length;
  return [...items.slice(first), ...items.slice(0, first)];
}
