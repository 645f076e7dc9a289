import { compare, type Comparison } from "./comparison.ts";
import { QUICK_WARNING, type Report } from "./report.ts";

const WIDTH = 760;
const MARGIN = 16;
const LINE_HEIGHT = 22;
/** Where the two are level, and how far a bar reaches for twice or half that. */
const [LEVEL_X, DOUBLING] = [560, 90];
const LONGEST_BAR = 150;
const COLOURS = { text: "#1f2328", ahead: "#0969da", behind: "#cf222e" };

/** One bar for each scenario. Its own background keeps it readable on any page. */
export function formatChart({ quick, results }: Report): string {
  const title = "Howdah's speed ÷ that of graphile-worker's best setting (logarithmic scale)";
  const comparisons = compare(results);
  const baseline = (line: number): number => MARGIN + (line + 0.6) * LINE_HEIGHT;
  const height = (comparisons.length + 1) * LINE_HEIGHT + 2 * MARGIN;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${height}" viewBox="0 0 ${WIDTH} ${height}" font-family="sans-serif" font-size="13" fill="${COLOURS.text}" role="img">`,
    `<title>${title}</title>`,
    `<rect width="${WIDTH}" height="${height}" rx="8" fill="#ffffff"/>`,
    `<g font-weight="bold">${text(MARGIN, baseline(0), quick ? QUICK_WARNING : title)}</g>`,
    ...comparisons.map((comparison, index) => bar(comparison, baseline(index + 1))),
    `<path d="M${LEVEL_X} ${MARGIN + LINE_HEIGHT}V${height - MARGIN}" stroke="${COLOURS.text}"/>`,
    "</svg>\n",
  ].join("\n");
}

function bar({ result, lead }: Comparison, y: number): string {
  const length = Math.round(Math.min(LONGEST_BAR, Math.abs(Math.log2(lead)) * DOUBLING));
  const [left, fill] = lead >= 1 ? [LEVEL_X, COLOURS.ahead] : [LEVEL_X - length, COLOURS.behind];
  return [
    text(MARGIN, y, result.description.replaceAll("`", "")),
    `<rect x="${left}" y="${y - 12}" width="${length}" height="15" fill="${fill}"/>`,
    text(left + length + 6, y, `${lead.toFixed(2)}×`),
  ].join("");
}

function text(x: number, y: number, content: string): string {
  const escaped = content.replaceAll("&", "&amp;").replaceAll("<", "&lt;");
  return `<text x="${x}" y="${y}">${escaped}</text>`;
}
