import { coversField, HOUR } from "./field.ts";
import { fieldsOf } from "./pattern.ts";
import type { ParsedCronItem } from "./types.ts";
import { DAY_MS } from "./units.ts";
import { wallClockSearch } from "./wall-clock.ts";
import type { Search } from "./wall-clock.ts";
import { Zone } from "./zone.ts";

/**
 * When an item fires, in whole milliseconds since 1970. The ticks never depend on where a search
 * begins, so nodes that started at different times agree on them.
 */
export class Timetable {
  readonly #search: Search;

  constructor({ match, options: { tz } }: ParsedCronItem) {
    const search = wallClockSearch(match);
    const hours = fieldsOf(match)?.hours;
    const hasFixedHours = hours !== undefined && !coversField(hours, HOUR);
    this.#search = tz === undefined ? search : zonedSearch(search, new Zone(tz), hasFixedHours);
  }

  /** The first ticks past `after`, up to and including `until`. */
  ticks(after: number, until: number, limit: number): number[] {
    const ticks: number[] = [];
    while (ticks.length < limit) {
      const tick = this.#search((ticks.at(-1) ?? after) + 1, until);
      if (tick === undefined) break;
      ticks.push(tick);
    }
    return ticks;
  }
}

/** Searches one stretch of constant offset after another. */
function zonedSearch(search: Search, zone: Zone, hasFixedHours: boolean): Search {
  return (start, until) => {
    for (let from = start; from <= until;) {
      const offset = zone.offsetAt(from);
      const wall = search(hasFixedHours ? firstUnspent(zone, from) : from + offset, until + offset);
      const tick = wall === undefined ? undefined : Math.max(from, wall - offset);
      const change = zone.nextChange(from, tick ?? until);
      if (change === undefined) return tick;
      from = change;
    }
    return undefined;
  };
}

/**
 * The earliest wall time that has not had its turn before `time`. So times that a change of the
 * clocks skips fire at the change, and times that it repeats do not fire again.
 */
function firstUnspent(zone: Zone, time: number): number {
  const wall = time + zone.offsetAt(time);
  const change = zone.nextChange(time - DAY_MS, time);
  if (change === undefined) return wall;
  const wallAtChange = change + zone.offsetAt(change - 1);
  return change === time ? wallAtChange : Math.max(wall, wallAtChange);
}
