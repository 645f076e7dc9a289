import { formatTable } from "../../dev/table.ts";
import { comparisonTable } from "./comparison.ts";
import type { Report } from "./report.ts";
import { scenarioTable, type Table, targetTable } from "./tables.ts";

export function formatForConsole({ results, verdicts }: Report): string {
  const sections = results.map((result) =>
    [
      `${result.scenario}: ${result.description}`,
      layOut(scenarioTable(result)),
      ...result.notes,
    ].join("\n"),
  );
  if (verdicts.length > 0) sections.push(`Targets\n${layOut(targetTable(verdicts))}`);
  const comparison = comparisonTable(results);
  if (comparison.rows.length > 0) sections.push(layOut(comparison));
  return sections.join("\n\n");
}

function layOut({ head, rows, textColumns }: Table): string {
  return formatTable(head, rows, textColumns);
}
