import { now } from "./clock.ts";

const WHOLE = new Intl.NumberFormat("en");
const COMPACT = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });
const CLOCK = new Intl.DateTimeFormat("en-GB", { timeStyle: "medium" });
const DATE_AND_TIME = new Intl.DateTimeFormat("en-GB", { dateStyle: "medium", timeStyle: "long" });

export const count = (value: number, isCapped = false): string =>
  WHOLE.format(value) + (isCapped ? "+" : "");

export const cappedCount = (value: number, limit: number): string => count(value, value >= limit);

export const compact = (value: number): string => COMPACT.format(value);

export const plural = (value: number, noun: string, limit = Infinity): string =>
  `${cappedCount(value, limit)} ${noun}${value === 1 ? "" : "s"}`;

export const capitalised = (word: string): string => word.charAt(0).toUpperCase() + word.slice(1);

export const clockTime = (ms: number): string => CLOCK.format(ms);

export const dateAndTime = (time: string): string => DATE_AND_TIME.format(Date.parse(time));

export function duration(ms: number): string {
  const seconds = Math.max(0, Math.floor(ms / 1000));
  if (seconds < 120) return `${seconds} s`;
  if (seconds < 2 * 3_600) return `${Math.floor(seconds / 60)} min`;
  if (seconds < 2 * 86_400) return `${Math.floor(seconds / 3_600)} h`;
  return `${count(Math.floor(seconds / 86_400))} days`;
}

export const runTime = (ms: number): string => (ms < 10_000 ? `${compact(ms)} ms` : duration(ms));

export const age = (time: string): string => duration(now() - Date.parse(time));

export function relativeTime(time: string): string {
  const aheadMs = Date.parse(time) - now();
  if (Math.abs(aheadMs) < 1_000) return "now";
  return aheadMs > 0 ? `in ${duration(aheadMs)}` : `${duration(-aheadMs)} ago`;
}

export const sum = (values: readonly number[]): number => values.reduce((a, b) => a + b, 0);
