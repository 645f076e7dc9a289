import { formatTable } from "../../dev/table.ts";
import { howdah } from "../engines/howdah.ts";
import type { ScenarioResult } from "../run-scenario.ts";
import { formatFigure } from "./figure.ts";

export function formatResult({ scenario, description, unit, engines }: ScenarioResult): string {
  const ours = engines.find(({ engine }) => engine === howdah.name);
  const rows = engines.map(({ engine, median, min, max, spread, samples }) => [
    engine,
    ...[median, min, max].map(formatFigure),
    samples.length > 1 ? `${(spread * 100).toFixed(1)}%` : "",
    ours && engine !== ours.engine ? `${(ours.median / median).toFixed(2)}×` : "",
  ]);
  const head = ["Engine", `Median ${unit}`, "Min", "Max", "Spread", "Howdah ÷ this"];
  return `${scenario}: ${description}\n${formatTable(head, rows)}`;
}
