import { isGraphile } from "../engines/graphile-worker.ts";
import type { EntrantResult, ScenarioResult } from "../run-scenario.ts";
import { formatFigure } from "./figure.ts";
import type { Table } from "./tables.ts";

/** Howdah beside the setting of graphile-worker that did best in one scenario. */
export interface Comparison {
  result: ScenarioResult;
  ours: EntrantResult;
  theirs: EntrantResult;
  /** Above 1 if Howdah is ahead, whichever way the figure counts. */
  lead: number;
}

export function compare(results: ScenarioResult[]): Comparison[] {
  return results.flatMap((result) => {
    const score = ({ median }: EntrantResult): number =>
      result.lowerIsBetter ? 1 / median : median;
    const ours = result.entrants.find(({ label }) => label === "howdah");
    const [theirs] = result.entrants
      .filter(({ engine }) => isGraphile(engine))
      .sort((a, b) => score(b) - score(a));
    return ours && theirs ? [{ result, ours, theirs, lead: score(ours) / score(theirs) }] : [];
  });
}

export function comparisonTable(results: ScenarioResult[]): Table {
  return {
    head: ["Workload", "Howdah", "graphile-worker at its best", "Howdah's lead"],
    rows: compare(results).map(({ result: { description, unit }, ours, theirs, lead }) => [
      description,
      `${formatFigure(ours.median)} ${unit}`,
      `${formatFigure(theirs.median)} (${theirs.label.replace("graphile-", "")})`,
      `${lead.toFixed(2)}×`,
    ]),
    textColumns: 1,
  };
}
