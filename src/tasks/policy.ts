import type { Settings } from "../config/settings.ts";
import type { Curve } from "./backoff.ts";

export interface Cap {
  readonly limit: number;
  /** Into the payload. With one, each value there has a cap of its own. */
  readonly path?: readonly string[];
}

export interface RateLimit extends Cap {
  readonly perMs: number;
}

export interface Debounce {
  readonly waitMs: number;
  readonly maxMs?: number;
}

/** What a task declares, as plain data. It crosses between threads, and is published as JSON. */
export interface TaskPolicy {
  readonly maxAttempts?: number;
  readonly priority?: number;
  readonly queueName?: string;
  readonly jobKeyPath?: readonly string[];
  readonly unique?: true;
  readonly uniqueWithinMs?: number;
  readonly debounce?: Debounce;
  readonly timeoutMs?: number;
  readonly backoff?: Curve;
  readonly deadLetter?: boolean;
  readonly discardFailed?: boolean;
  readonly keepCompletedMs?: number;
  readonly concurrency?: Cap;
  readonly rateLimit?: RateLimit;
  readonly fairBy?: readonly string[];
  readonly workflow?: true;
}

/** Whether a field of the payload decides when a job may start. */
export function hasKeys(policy: TaskPolicy | null): boolean {
  return (policy?.fairBy ?? policy?.concurrency?.path ?? policy?.rateLimit?.path) !== undefined;
}

export interface TaskInfo {
  readonly name: string;
  /** Null for a plain function. */
  readonly policy: TaskPolicy | null;
}

/** How a node treats a task's jobs: by its policy, and else by the node's options. */
export interface Handling {
  readonly timeoutMs: number | undefined;
  readonly keepMs: number;
  readonly onFailure: "keep" | "dead-letter" | "discard";
}

export type HandlingSettings = Pick<
  Settings,
  "jobTimeout" | "keepCompleted" | "deadLetter" | "discardFailed"
>;

export function handlingOf(policy: TaskPolicy | null, settings: HandlingSettings): Handling {
  const { deadLetter, discardFailed } = policy ?? {};
  const isBuried = deadLetter ?? (settings.deadLetter && !discardFailed);
  const isDiscarded = discardFailed ?? settings.discardFailed;
  return {
    timeoutMs: policy?.timeoutMs ?? settings.jobTimeout,
    keepMs: policy?.keepCompletedMs ?? settings.keepCompleted ?? 0,
    onFailure: isBuried ? "dead-letter" : isDiscarded ? "discard" : "keep",
  };
}
