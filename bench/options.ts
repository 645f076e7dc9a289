import { Command, InvalidArgumentError, Option } from "commander";

import { engineNames as queueNames } from "./engines/index.ts";
import { DEFAULT_NAMES, QUICK_NAMES, scenarios } from "./scenarios/index.ts";
import type { Scenario } from "./scenarios/scenario.ts";
import { WORKFLOW_PEERS } from "./scenarios/workflows.ts";

export interface BenchOptions {
  url: string | undefined;
  scenarios: Scenario[];
  engines: string[];
  /** Undefined leaves the number to each scenario. */
  runs: number | undefined;
  scale: number;
  quick: boolean;
}

interface Flags {
  connection?: string;
  scenario?: string[];
  engine?: string[];
  runs?: number;
  scale?: number;
  quick?: boolean;
}

const engineNames = [...queueNames, ...WORKFLOW_PEERS];
const NAMES = scenarios.map(({ name }) => name);

export function parseOptions(argv: string[]): BenchOptions {
  const flags = new Command("npm run bench --")
    .description("Measures Howdah beside other job queues.")
    .addOption(
      new Option(
        "-c, --connection <url>",
        "use scratch schemas in this database instead of an embedded PostgreSQL",
      ).env("DATABASE_URL"),
    )
    .option(
      "--scenario <name...>",
      `run these in place of the default set; a * stands for any text: ${NAMES.join(", ")}`,
      addMatches,
    )
    .addOption(new Option("--engine <name...>", "measure only these engines").choices(engineNames))
    .option(
      "--runs <n>",
      "runs of each engine in a scenario (default: 3, or 1 if it is slow)",
      parseCount,
    )
    .option(
      "--scale <n>",
      "make each ordinary workload so many times as long, to see it once the code is warm",
      parseCount,
    )
    .option("--quick", "one small run of a scenario of each kind, to see that the bench works")
    .parse(argv)
    .opts<Flags>();

  const quick = flags.quick ?? false;
  const chosen = flags.scenario ?? (quick ? QUICK_NAMES : DEFAULT_NAMES);
  return {
    url: flags.connection,
    scenarios: scenarios.filter(({ name }) => chosen.includes(name)),
    engines: flags.engine ?? engineNames,
    runs: flags.runs ?? (quick ? 1 : undefined),
    scale: flags.scale ?? 1,
    quick,
  };
}

function addMatches(pattern: string, earlier: string[] = []): string[] {
  const isPattern = /^[\w*-]+$/.test(pattern);
  const matches = NAMES.filter(
    (name) => isPattern && name.match(`^${pattern.replaceAll("*", ".*")}$`),
  );
  if (matches.length === 0)
    throw new InvalidArgumentError("No scenario has that name: see --help.");
  return [...earlier, ...matches];
}

function parseCount(text: string): number {
  if (!/^[1-9]\d*$/.test(text)) throw new InvalidArgumentError("Give a whole number, 1 or more.");
  return Number(text);
}
