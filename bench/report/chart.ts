import type { EntrantResult, ScenarioResult } from "../run-scenario.ts";
import type { Verdict } from "../targets.ts";
import { formatFigure } from "./figure.ts";
import { QUICK_WARNING, type Report } from "./report.ts";
import { formatRatio, formatUnit, formatVerdict } from "./tables.ts";

/** Draws one line of the chart, given the height of its text's baseline. */
type Line = (y: number) => string;

const WIDTH = 860;
const MARGIN = 16;
const LINE_HEIGHT = 18;
const BAR_LEFT = 140;
const BAR_WIDTH = 440;
const COLOURS = {
  text: "#1f2328",
  ours: "#0969da",
  other: "#9aa4af",
  met: "#1a7f37",
  missed: "#cf222e",
};

/** One group of bars for each scenario. Its own background keeps it readable on any page. */
export function formatChart({ quick, results, verdicts }: Report): string {
  const legend =
    "Bars are medians and start at zero; whiskers span the runs. Each scenario has its own scale.";
  const lines: Line[] = [
    (y) => text(MARGIN, y, quick ? QUICK_WARNING : legend),
    ...results.flatMap((result) => scenarioLines(result, verdicts)),
  ];
  const height = lines.length * LINE_HEIGHT + 2 * MARGIN;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${height}" viewBox="0 0 ${WIDTH} ${height}" font-family="sans-serif" font-size="12" role="img">`,
    "<title>Howdah beside other job queues</title>",
    `<rect width="${WIDTH}" height="${height}" rx="8" fill="#ffffff"/>`,
    ...lines.map((draw, index) => draw(MARGIN + (index + 0.5) * LINE_HEIGHT)).filter(Boolean),
    "</svg>\n",
  ].join("\n");
}

function scenarioLines(result: ScenarioResult, verdicts: Verdict[]): Line[] {
  const title = `${result.description} (${formatUnit(result)})`;
  return [
    () => "",
    (y) => text(MARGIN, y, title, COLOURS.text, "bold"),
    ...result.entrants.map(
      (entrant): Line =>
        (y) =>
          bar(result, entrant, y),
    ),
    ...verdicts
      .filter(({ scenario, outcome }) => scenario === result.scenario && outcome !== "not measured")
      .map((verdict): Line => {
        const colour = verdict.outcome === "met" ? COLOURS.met : COLOURS.missed;
        return (y) => text(BAR_LEFT, y, formatVerdict(verdict), colour, "bold");
      }),
  ];
}

function bar(result: ScenarioResult, entrant: EntrantResult, y: number): string {
  const longest = Math.max(...result.entrants.map(({ max }) => max));
  const length = (value: number): number => Math.round((value / longest) * BAR_WIDTH) || 1;
  const fill = entrant.engine === "howdah" ? COLOURS.ours : COLOURS.other;
  const ratio = formatRatio(result, entrant);
  const figure = `${formatFigure(entrant.median)}${ratio && ` · Howdah ${ratio}`}`;
  return [
    text(MARGIN, y, entrant.label),
    `<rect x="${BAR_LEFT}" y="${y - 11}" width="${length(entrant.median)}" height="13" fill="${fill}"/>`,
    `<path d="M${BAR_LEFT + length(entrant.min)} ${y - 4.5}H${BAR_LEFT + length(entrant.max)}" stroke="${COLOURS.text}"/>`,
    text(BAR_LEFT + length(entrant.max) + 6, y, figure),
  ].join("");
}

function text(
  x: number,
  y: number,
  content: string,
  fill = COLOURS.text,
  weight = "normal",
): string {
  const escaped = content.replaceAll("&", "&amp;").replaceAll("<", "&lt;");
  return `<text x="${x}" y="${y}" fill="${fill}" font-weight="${weight}">${escaped}</text>`;
}
