import type { CrontabLine } from "./line.ts";

/** The parts of a line that graphile-worker refuses. One is enough to keep its node from starting. */
export function beyondStock({ item, pattern, query }: CrontabLine): string[] {
  const options = new URLSearchParams(query);
  const strays = (name: string, form: RegExp): boolean =>
    options.has(name) && !form.test(options.get(name) ?? "");
  const ranges = [...pattern.matchAll(/(\d+)-(\d+)/g)];
  const uses = {
    "an @ shorthand": pattern.startsWith("@"),
    "a seconds field": pattern.split(" ").length === 6,
    "month or day names": /[a-z]/i.test(pattern) && !pattern.startsWith("@"),
    "a step that does not follow *": /[^*]\//.test(pattern),
    "a range of one value": ranges.some(([, first, last]) => Number(first) === Number(last)),
    "the tz option": options.has("tz"),
    "this task name": !/^[a-z_][\w:/-]*$/i.test(item.task),
    "this id": strays("id", /^[a-z_][\w-]*$/i),
    "this queue name": strays("queue", /^[\w:-]+$/),
    "this fill": strays("fill", /^(\d+[smhdw])+$/),
  };
  return Object.entries(uses).flatMap(([feature, isUsed]) => (isUsed ? [feature] : []));
}
