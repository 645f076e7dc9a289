import { formatEnvironment } from "../environment.ts";
import type { ScenarioResult } from "../run-scenario.ts";
import type { Verdict } from "../targets.ts";
import { formatFigure } from "./figure.ts";
import { QUICK_WARNING, type Report } from "./report.ts";
import {
  formatRatio,
  formatSpread,
  formatUnit,
  formatVerdict,
  scenarioTable,
  type Table,
} from "./tables.ts";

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
    layOut({
      head: ["Scenario", "Median (spread)", "Howdah ÷ each", "Targets"],
      rows: results.map((result) => summaryRow(result, verdicts)),
      textColumns: 4,
    }),
    "## Each scenario",
    ...results.flatMap((result) => [
      `### ${result.scenario}: ${result.description}`,
      layOut(scenarioTable(result)),
      ...result.notes,
    ]),
  ];
  return `${blocks.join("\n\n")}\n`;
}

function summaryRow(result: ScenarioResult, verdicts: Verdict[]): string[] {
  const medians = result.entrants.map((entrant) => {
    const spread = formatSpread(entrant);
    return `${entrant.label}: ${formatFigure(entrant.median)}${spread && ` (${spread})`}`;
  });
  const ratios = result.entrants.flatMap((entrant) => {
    const ratio = formatRatio(result, entrant);
    return ratio ? [`${entrant.label}: ${ratio}`] : [];
  });
  const targets = verdicts
    .filter(({ scenario }) => scenario === result.scenario)
    .map((verdict) => formatVerdict(verdict).replace("MISSED", "**MISSED**"));
  const title = [`**${result.scenario}**: ${result.description}`, formatUnit(result)];
  return [title, medians, ratios, targets].map((lines) => lines.join("<br>"));
}

function layOut({ head, rows, textColumns }: Table): string {
  const rule = head.map((_, column) => (column < textColumns ? "---" : "---:"));
  return [head, rule, ...rows].map((cells) => `| ${cells.join(" | ")} |`).join("\n");
}
