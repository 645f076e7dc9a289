import { formatEnvironment } from "../environment.ts";
import { comparisonTable } from "./comparison.ts";
import { QUICK_WARNING, type Report } from "./report.ts";
import { scenarioTable, type Table, targetTable } from "./tables.ts";

export function formatMarkdown({ quick, environment, results, verdicts }: Report): string {
  const engines = new Map(
    // An engine's first entrant has its plain settings.
    results
      .flatMap(({ entrants }) => entrants)
      .filter((row, index, all) => all.findIndex(({ engine }) => engine === row.engine) === index)
      .map((row) => [row.engine, row.description] as const),
  );
  const blocks = [
    ...(quick ? [QUICK_WARNING] : []),
    ...formatEnvironment(environment).split("\n"),
    layOut({ head: ["Engine", "Settings"], rows: [...engines], textColumns: 2 }),
    "## Summary",
    layOut(comparisonTable(results)),
    "## Targets",
    layOut(targetTable(verdicts)),
    "## Each scenario",
    ...results.flatMap((result) => [
      `### ${result.scenario}: ${result.description}`,
      layOut(scenarioTable(result)),
      ...result.notes,
    ]),
  ];
  return `${blocks.join("\n\n")}\n`;
}

function layOut({ head, rows, textColumns }: Table): string {
  const rule = head.map((_, column) => (column < textColumns ? "---" : "---:"));
  return [head, rule, ...rows].map((cells) => `| ${cells.join(" | ")} |`).join("\n");
}
