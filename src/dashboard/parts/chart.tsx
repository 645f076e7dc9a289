import { useLayoutEffect, useRef } from "preact/hooks";
import uPlot from "uplot";
import "uplot/dist/uPlot.min.css";

import { clockTime, compact } from "../format.ts";
import type { View } from "../page.ts";
import type { Tone } from "./basics.tsx";

export interface Series {
  readonly name: string;
  readonly tone: Tone;
  /** One for each time. Null is a gap in the line. */
  readonly values: (number | null)[];
}

interface Props {
  readonly unit: string;
  readonly times: number[];
  readonly series: readonly Series[];
}

const HEIGHT = 190;

export function Chart({ unit, times, series }: Props): View {
  const box = useRef<HTMLDivElement>(null);
  const plot = useRef<uPlot>(undefined);

  useLayoutEffect(() => {
    const element = box.current as HTMLDivElement;
    const chart = (plot.current = new uPlot(optionsFor(element, series), [], element));
    const resizes = new ResizeObserver(() =>
      chart.setSize({ width: element.clientWidth, height: HEIGHT }),
    );
    resizes.observe(element);
    const scheme = matchMedia("(prefers-color-scheme: dark)");
    scheme.onchange = () => chart.redraw();
    return () => {
      scheme.onchange = null;
      resizes.disconnect();
      chart.destroy();
    };
  }, []);
  useLayoutEffect(
    () => plot.current?.setData([times, ...series.map(({ values }) => values)]),
    [times, series],
  );

  const peak = Math.max(0, ...series.flatMap(({ values }) => values.map((value) => value ?? 0)));
  return (
    <div
      ref={box}
      class="chart"
      role="img"
      aria-label={`${unit} over time, at most ${compact(peak)}`}
    />
  );
}

function optionsFor(element: HTMLElement, series: readonly Series[]): uPlot.Options {
  const axis = { stroke: () => colourOf("muted"), font: "12px sans-serif", ticks: { show: false } };
  return {
    width: element.clientWidth,
    height: HEIGHT,
    ms: 1,
    cursor: { y: false, drag: { x: false } },
    scales: { y: { range: (_chart, _min, max) => [0, Math.max(max * 1.1, 2)] } },
    axes: [
      {
        ...axis,
        size: 28,
        space: 70,
        grid: { show: false },
        values: (_chart, ticks) => ticks.map((time) => clockTime(time).slice(0, 5)),
      },
      {
        ...axis,
        size: 44,
        grid: { stroke: () => colourOf("rule"), width: 1 },
        values: (_chart, ticks) => ticks.map(compact),
      },
    ],
    series: [
      {
        label: "At",
        value: legendValue(clockTime),
      },
      ...series.map(({ name, tone }) => ({
        label: name,
        width: 1.75,
        stroke: () => colourOf(tone === "busy" ? "accent" : tone),
        fill: () => colourOf(tone === "busy" ? "accent" : tone).replace(")", ", 0.1)"),
        value: legendValue(compact),
      })),
    ],
  };
}

/** The value under the pointer, or the latest while the pointer is elsewhere. */
function legendValue(format: (value: number) => string): uPlot.Series.Value {
  return (chart, _value, series, point) => {
    const value = chart.data[series]?.at(point ?? -1);
    return typeof value === "number" ? format(value) : "–";
  };
}

/** A canvas cannot read the style sheet's variables, which depend on the colour scheme. */
function colourOf(name: string): string {
  const probe = document.body.appendChild(document.createElement("i"));
  probe.style.color = `var(--${name})`;
  const { color } = getComputedStyle(probe);
  probe.remove();
  return color;
}
