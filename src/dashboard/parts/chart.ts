import { clockTime, compact } from "../format.ts";
import { h } from "../view.ts";
import type { View } from "../view.ts";
import type { Tone } from "./basics.ts";

export interface Series {
  readonly name: string;
  readonly tone: Tone;
  /** One for each time. Null is a gap in the line. */
  readonly values: readonly (number | null)[];
}

// The plot is stretched to fit, so its labels are HTML beside it and keep their size.
const HEIGHT = 100;

export function chart(unit: string, times: readonly number[], series: readonly Series[]): View {
  const peak = Math.max(0, ...series.flatMap(({ values }) => values.map((value) => value ?? 0)));
  const top = 2 * roundUp(Math.max(peak / 2, 1));
  const width = times.length - 1;
  const grid = [0, HEIGHT / 2, HEIGHT].map((y) => `M0 ${y}H${width}`).join("");
  const labels = (axis: string, texts: string[]): View =>
    h(
      "div",
      { class: axis, "aria-hidden": "true" },
      texts.map((text) => h("span", {}, text)),
    );
  const ticks = [0, 1, 2, 3].map((third) => times[Math.round((width * third) / 3)] ?? 0);

  return h(
    "div",
    { class: "chart" },
    labels("y-axis", [top, top / 2, 0].map(compact)),
    h(
      "svg",
      {
        viewBox: `0 0 ${width} ${HEIGHT}`,
        preserveAspectRatio: "none",
        role: "img",
        "aria-label": `${unit} over time, at most ${compact(peak)}`,
      },
      h("path", { class: "grid", d: grid }),
      // A later series that is all zeros would only paint over the first.
      series.map((each, index) => (index === 0 || each.values.some(Boolean)) && plot(each, top)),
      times.map((time, x) => readout(time, x, series)),
    ),
    labels(
      "x-axis",
      ticks.map((time) => clockTime(time).slice(0, 5)),
    ),
  );
}

export const legend = (series: readonly Series[]): View =>
  h(
    "div",
    { class: "legend" },
    series.map(({ name, tone }) => h("span", {}, h("i", { class: tone }), name)),
  );

function roundUp(value: number): number {
  const magnitude = 10 ** Math.floor(Math.log10(value));
  const steps = magnitude === 1 ? [1, 2, 3, 4, 5, 8] : [1, 1.5, 2, 2.5, 3, 4, 5, 8];
  return magnitude * (steps.find((step) => step * magnitude >= value) ?? 10);
}

function plot({ values, tone }: Series, top: number): View {
  let [line, area] = ["", ""];
  for (const [x, value] of values.entries()) {
    if (value === null) continue;
    const point = `${x} ${(HEIGHT * (1 - value / top)).toFixed(1)}`;
    const [isFirst, isLast] = [values[x - 1], values[x + 1]].map((v) => typeof v !== "number");
    // "h0" makes a dot of a sample that has no neighbours.
    line += isFirst ? `M${point}h0` : `L${point}`;
    area += `${isFirst ? `M${x} ${HEIGHT}` : ""}L${point}${isLast ? `V${HEIGHT}Z` : ""}`;
  }
  return [
    h("path", { class: `area ${tone}`, d: area }),
    h("path", { class: `line ${tone}`, d: line }),
  ];
}

/** A strip that tells its values when the pointer rests on it. */
function readout(time: number, x: number, series: readonly Series[]): View {
  const lines = series.map(({ name, values }) => {
    const value = values[x];
    return `${name}: ${typeof value === "number" ? compact(value) : "not sampled"}`;
  });
  return h(
    "rect",
    { x: x - 0.5, width: 1, height: HEIGHT },
    h("title", {}, [clockTime(time), ...lines].join("\n")),
  );
}
