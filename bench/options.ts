import { Command, InvalidArgumentError, Option } from "commander";

import type { Engine } from "./engines/engine.ts";
import { engines } from "./engines/index.ts";
import { scenarios } from "./scenarios/index.ts";
import type { Scenario } from "./scenarios/scenario.ts";

export interface BenchOptions {
  url: string | undefined;
  scenarios: Scenario[];
  engines: Engine[];
  runs: number;
  quick: boolean;
}

interface Flags {
  connection?: string;
  scenario?: string[];
  engine?: string[];
  runs?: number;
  quick?: boolean;
}

interface Named {
  name: string;
}

const DEFAULT_RUNS = 3;

export function parseOptions(argv: string[]): BenchOptions {
  const flags = new Command("npm run bench --")
    .description("Measures Howdah beside other job queues.")
    .addOption(
      new Option(
        "-c, --connection <url>",
        "use scratch schemas in this database instead of an embedded PostgreSQL",
      ).env("DATABASE_URL"),
    )
    .addOption(choiceOf("--scenario <name...>", "run only these scenarios", scenarios))
    .addOption(choiceOf("--engine <name...>", "measure only these engines", engines))
    .option("--runs <n>", `runs of each engine in a scenario (default: ${DEFAULT_RUNS})`, parseRuns)
    .option("--quick", "one small run of each, to see that the bench works")
    .parse(argv)
    .opts<Flags>();

  const quick = flags.quick ?? false;
  return {
    url: flags.connection,
    scenarios: chosen(scenarios, flags.scenario),
    engines: chosen(engines, flags.engine),
    runs: flags.runs ?? (quick ? 1 : DEFAULT_RUNS),
    quick,
  };
}

function choiceOf(flag: string, description: string, all: Named[]): Option {
  return new Option(flag, description).choices(all.map(({ name }) => name));
}

function chosen<T extends Named>(all: T[], names: string[] | undefined): T[] {
  return names ? all.filter(({ name }) => names.includes(name)) : all;
}

function parseRuns(text: string): number {
  if (!/^[1-9]\d*$/.test(text)) throw new InvalidArgumentError("Give a whole number, 1 or more.");
  return Number(text);
}
