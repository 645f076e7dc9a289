import { Command, InvalidArgumentError, Option } from "commander";

import { engineNames } from "./engines/index.ts";
import { quickScenarios, scenarios } from "./scenarios/index.ts";
import type { Scenario } from "./scenarios/scenario.ts";

export interface BenchOptions {
  url: string | undefined;
  scenarios: Scenario[];
  engines: string[];
  /** Undefined leaves the number to each scenario. */
  runs: number | undefined;
  quick: boolean;
}

interface Flags {
  connection?: string;
  scenario?: string[];
  engine?: string[];
  runs?: number;
  quick?: boolean;
}

export function parseOptions(argv: string[]): BenchOptions {
  const flags = new Command("npm run bench --")
    .description("Measures Howdah beside other job queues.")
    .addOption(
      new Option(
        "-c, --connection <url>",
        "use scratch schemas in this database instead of an embedded PostgreSQL",
      ).env("DATABASE_URL"),
    )
    .addOption(
      choiceOf(
        "--scenario <name...>",
        "run only these scenarios",
        scenarios.map(({ name }) => name),
      ),
    )
    .addOption(choiceOf("--engine <name...>", "measure only these engines", engineNames))
    .option(
      "--runs <n>",
      "runs of each engine in a scenario (default: 3, or 1 if it is slow)",
      parseRuns,
    )
    .option("--quick", "one small run of a scenario of each kind, to see that the bench works")
    .parse(argv)
    .opts<Flags>();

  const quick = flags.quick ?? false;
  return {
    url: flags.connection,
    scenarios: chosenScenarios(flags.scenario, quick),
    engines: flags.engine ?? engineNames,
    runs: flags.runs ?? (quick ? 1 : undefined),
    quick,
  };
}

function choiceOf(flag: string, description: string, names: string[]): Option {
  return new Option(flag, description).choices(names);
}

function chosenScenarios(names: string[] | undefined, quick: boolean): Scenario[] {
  if (names) return scenarios.filter(({ name }) => names.includes(name));
  return quick ? quickScenarios : scenarios;
}

function parseRuns(text: string): number {
  if (!/^[1-9]\d*$/.test(text)) throw new InvalidArgumentError("Give a whole number, 1 or more.");
  return Number(text);
}
