import { parseFields, required } from "../config/fields.ts";
import * as values from "../config/values.ts";
import type { Duration } from "../config/values.ts";

/** How long a failed job waits, by the number of attempts that it has had. */
export type BackoffRule =
  | keyof typeof PRESETS
  | {
      /** `delay` each time; `delay` times the attempts; or `delay` times `factor` for each further one. */
      type: "fixed" | "linear" | "exponential";
      delay: Duration;
      /** The default is 2. */
      factor?: number;
      max?: Duration;
      /** The share, from 0 to 1, by which each wait is shortened at random. `true` is a half. */
      jitter?: number | boolean;
    };

export type BackoffFunction = (attempts: number, error: unknown) => Duration;

export interface Curve {
  readonly type: "fixed" | "linear" | "exponential";
  readonly delay: number;
  readonly factor: number;
  readonly max: number;
  readonly jitter: number;
}

const YEAR_MS = 365 * 86_400_000;

const PRESETS = {
  fast: { type: "exponential", delay: 100, factor: 2, max: 30_000, jitter: 0.25 },
  aggressive: { type: "exponential", delay: 1_000, factor: 1.5, max: 300_000, jitter: 0.25 },
  conservative: { type: "exponential", delay: 60_000, factor: 3, max: 21_600_000, jitter: 0.25 },
} as const satisfies Record<string, Curve>;

/** graphile-worker's: e^attempts seconds, up to the tenth. */
export const DEFAULT_CURVE: Curve = {
  type: "exponential",
  delay: Math.E * 1_000,
  factor: Math.E,
  max: Math.exp(10) * 1_000,
  jitter: 0,
};

export function parseCurve(rule: unknown, subject = "backoff"): Curve {
  if (typeof rule !== "object")
    return PRESETS[values.oneOf(["fast", "aggressive", "conservative"])(rule)];
  const {
    type,
    delay,
    factor = 2,
    max = YEAR_MS,
    jitter = 0,
  } = parseFields(
    rule,
    {
      type: values.oneOf(["fixed", "linear", "exponential"]),
      delay: values.period,
      factor: values.between(1, 100),
      max: values.period,
      jitter: (share) =>
        typeof share === "boolean" ? Number(share) / 2 : values.between(0, 1)(share),
    },
    subject,
  );
  return {
    type: required(type, "type", subject),
    delay: required(delay, "delay", subject),
    factor,
    max,
    jitter,
  };
}

export function delayOn(curve: Curve, attempts: number, random: number = Math.random()): number {
  const { type, delay, factor, max, jitter } = curve;
  const growth = { fixed: 1, linear: attempts, exponential: factor ** (attempts - 1) }[type];
  return (delay === 0 ? 0 : Math.min(max, delay * growth)) * (1 - jitter * random);
}

// The shared table has no column for a job's own rule, so it travels as a flag.
const FLAG_PREFIX = "howdah.backoff:";

export function flagFor(curve: Curve): string {
  return FLAG_PREFIX + JSON.stringify(curve);
}

/** The job's own rule, if it has a flag that is one. */
export function curveIn(flags: Readonly<Record<string, unknown>> | null): Curve | undefined {
  const flag = Object.keys(flags ?? {}).find((each) => each.startsWith(FLAG_PREFIX));
  try {
    return flag === undefined ? undefined : parseCurve(JSON.parse(flag.slice(FLAG_PREFIX.length)));
  } catch {
    return undefined;
  }
}
