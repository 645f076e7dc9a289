import { DAY_MS, SECOND_MS } from "./units.ts";

const OFFSET = /GMT([+\u2212-])(\d+):(\d+)(?::(\d+))?$/;

/** A time zone's distance from UTC over time. All times are milliseconds since 1970. */
export class Zone {
  readonly #format: Intl.DateTimeFormat;

  /** Throws a RangeError if there is no such zone. */
  constructor(name: string) {
    this.#format = new Intl.DateTimeFormat("en-US", { timeZone: name, timeZoneName: "longOffset" });
  }

  /** What to add to `time` to get the time on the wall. */
  offsetAt(time: number): number {
    const [, sign, hours = 0, minutes = 0, seconds = 0] =
      OFFSET.exec(this.#format.format(time)) ?? [];
    const size = (Number(hours) * 3600 + Number(minutes) * 60 + Number(seconds)) * SECOND_MS;
    return sign === "+" ? size : -size;
  }

  /** The first moment past `after`, up to `until`, that has another offset. */
  nextChange(after: number, until: number): number | undefined {
    const offset = this.offsetAt(after);
    // No zone changes its clocks twice in a day.
    for (let from = after; from < until; from += DAY_MS) {
      let [unchanged, changed] = [from, Math.min(from + DAY_MS, until)];
      if (this.offsetAt(changed) === offset) continue;
      while (changed - unchanged > 1) {
        const middle = Math.floor((unchanged + changed) / 2);
        if (this.offsetAt(middle) === offset) unchanged = middle;
        else changed = middle;
      }
      return changed;
    }
    return undefined;
  }
}
