// prom-client hashes the labels on each observation, which would cost a tenth of an empty job. These
// two count in plain numbers, and hand them to its registry when it is scraped.

import type { Metric, MetricValue } from "prom-client";

import { printable } from "../support/printable.ts";

/** Task names can come from outside, and each label value is a series for ever. */
const MAX_LABEL_VALUES = 500;
const OVERFLOW = "(other)";

type Value = MetricValue<string> & { metricName?: string };

/** Control characters are spelt out, so that two names never become one label. The registry escapes a newline. */
export function labelOf(name: string): string {
  return printable(
    name,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}

abstract class Family<Cell> {
  readonly name: string;
  readonly help: string;
  readonly #label: string;
  readonly #cells = new Map<string, Cell>();

  constructor(name: string, help: string, label: string) {
    this.name = name;
    this.help = help;
    this.#label = label;
  }

  protected abstract readonly type: "counter" | "histogram";
  protected abstract newCell(): Cell;
  protected abstract valuesOf(cell: Cell, labels: Record<string, string>): Value[];

  /** The series for a label value, which from now on is exported, if only as zero. */
  of(value: string): Cell {
    let cell = this.#cells.get(value);
    if (cell !== undefined) return cell;
    if (this.#cells.size >= MAX_LABEL_VALUES && value !== OVERFLOW) return this.of(OVERFLOW);
    cell = this.newCell();
    this.#cells.set(value, cell);
    return cell;
  }

  asMetric(): Metric {
    const { name, help, type } = this;
    const values = (): Value[] =>
      [...this.#cells].flatMap(([value, cell]) =>
        this.valuesOf(cell, { [this.#label]: labelOf(value) }),
      );
    return { name, type, get: () => ({ name, help, type, values: values() }) } as unknown as Metric;
  }
}

export class Counters extends Family<{ count: number }> {
  protected readonly type = "counter";

  protected newCell(): { count: number } {
    return { count: 0 };
  }

  protected valuesOf({ count }: { count: number }, labels: Record<string, string>): Value[] {
    return [{ labels, value: count }];
  }
}

const BOUNDS_SECONDS = [0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10, 60, 300, 1_800, Infinity];

class Buckets {
  readonly counts = new Float64Array(BOUNDS_SECONDS.length);
  sum = 0;

  observe(seconds: number): void {
    let index = 0;
    while (seconds > (BOUNDS_SECONDS[index] ?? Infinity)) index++;
    this.counts[index] = (this.counts[index] ?? 0) + 1;
    this.sum += seconds;
  }
}

export class Histograms extends Family<Buckets> {
  protected readonly type = "histogram";

  protected newCell(): Buckets {
    return new Buckets();
  }

  protected valuesOf({ counts, sum }: Buckets, labels: Record<string, string>): Value[] {
    let total = 0;
    const buckets = BOUNDS_SECONDS.map((bound, index) => ({
      metricName: `${this.name}_bucket`,
      labels: { ...labels, le: bound === Infinity ? "+Inf" : bound },
      value: (total += counts[index] ?? 0),
    }));
    return [
      ...buckets,
      { metricName: `${this.name}_sum`, labels, value: sum },
      { metricName: `${this.name}_count`, labels, value: total },
    ];
  }
}
