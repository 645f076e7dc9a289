import Table from "cli-table3";

import { stringifyExactly } from "../support/exact-json.ts";
import { printable } from "../support/printable.ts";

export type Cell = string | number | boolean | Date | null | undefined;

export interface OutputFlags {
  readonly json?: true;
}

const MAX_CELL_LENGTH = 72;

/** JSON for scripts, or what `forPeople` makes of it. */
export function print<T>({ json }: OutputFlags, value: T, forPeople: (value: T) => string): void {
  process.stdout.write(`${json ? stringifyExactly(value, 2) : printable(forPeople(value))}\n`);
}

/** On standard error, where it spoils no JSON. */
export function warn(text: string): void {
  process.stderr.write(`howdah: warning: ${printable(text)}\n`);
}

export function table(head: string[], rows: Cell[][], ifEmpty: string): string {
  if (rows.length === 0) return ifEmpty;
  const lines = new Table({
    head,
    colAligns: head.map((_, at) => (typeof rows[0]?.[at] === "number" ? "right" : "left")),
    style: { head: [], border: [], compact: true },
  });
  for (const row of rows) lines.push(row.map(cellText));
  return lines.toString();
}

function cellText(cell: Cell): string {
  if (cell instanceof Date) return relative(cell);
  if (typeof cell === "number") return cell.toLocaleString("en");
  if (typeof cell === "boolean") return cell ? "yes" : "";
  const line = printable(cell ?? "").replace(/\s+/g, " ");
  return line.length > MAX_CELL_LENGTH ? `${line.slice(0, MAX_CELL_LENGTH - 1)}…` : line;
}

export function relative(time: Date, now: number = Date.now()): string {
  const seconds = Math.abs(now - time.getTime()) / 1000;
  const units = [
    ["d", 86_400],
    ["h", 3_600],
    ["m", 60],
  ] as const;
  const [unit, size] = units.find(([, each]) => seconds >= 2 * each) ?? ["s", 1];
  const span = `${Math.floor(seconds / size)}${unit}`;
  return time.getTime() > now ? `in ${span}` : `${span} ago`;
}

export function counted(count: number, noun: string): string {
  return `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
}
