// The cells that the console and the Markdown share.
import type { EntrantResult, ScenarioResult } from "../run-scenario.ts";
import type { Verdict } from "../targets.ts";
import { formatFigure } from "./figure.ts";

export interface Table {
  head: string[];
  rows: string[][];
  /** How many columns, from the left, hold text and not figures. */
  textColumns: number;
}

export function scenarioTable(result: ScenarioResult): Table {
  const { unit, shownDetails, entrants } = result;
  return {
    head: [
      "Engine",
      `Median ${unit}`,
      "Runs",
      "Spread",
      "Howdah ÷ this",
      ...Object.values(shownDetails),
    ],
    rows: entrants.map((entrant) => [
      entrant.label,
      formatFigure(entrant.median),
      String(entrant.samples.length),
      formatSpread(entrant),
      formatRatio(result, entrant),
      ...Object.keys(shownDetails).map((key) => formatFigure(entrant.details[key] ?? NaN)),
    ]),
    textColumns: 1,
  };
}

export function targetTable(verdicts: Verdict[]): Table {
  return {
    head: ["Scenario", "Howdah's figure", "Measured", "Target", "Outcome"],
    rows: verdicts.map(({ scenario, measure, figure, comparison, bound, outcome }) => [
      scenario,
      measure,
      formatFigure(figure),
      `${comparison} ${bound}`,
      outcome,
    ]),
    textColumns: 2,
  };
}

function formatSpread({ samples, spread }: EntrantResult): string {
  return samples.length > 1 ? `${(spread * 100).toFixed(1)}%` : "";
}

function formatRatio(result: ScenarioResult, other: EntrantResult): string {
  const ours = result.entrants.find(({ label }) => label === "howdah");
  if (!ours || ours === other) return "";
  const isBehind = result.lowerIsBetter ? ours.median > other.median : ours.median < other.median;
  return `${formatFigure(ours.median / other.median)}×${isBehind ? " (behind)" : ""}`;
}
