import type { Environment } from "../environment.ts";
import type { ScenarioResult } from "../run-scenario.ts";
import type { Verdict } from "../targets.ts";

export interface Report {
  quick: boolean;
  environment: Environment;
  results: ScenarioResult[];
  verdicts: Verdict[];
}

export const QUICK_WARNING =
  "A quick run only shows that the bench works: do not quote its figures.";
