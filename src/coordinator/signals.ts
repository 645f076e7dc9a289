import { setTimeout } from "node:timers";

export type Signal = "SIGTERM" | "SIGINT" | "SIGHUP" | "SIGUSR2";

const SIGNALS: readonly Signal[] = ["SIGTERM", "SIGINT", "SIGHUP", "SIGUSR2"];

/** How long an application gets to finish by itself after its nodes have stopped. */
const EXIT_GRACE_MS = 1_000;

export interface SignalTarget {
  /** `isRepeat` is true from the second signal on. */
  signalled(signal: Signal, isRepeat: boolean): void;
}

const targets = new Set<SignalTarget>();
let received: Signal | undefined;

function onSignal(signal: Signal): void {
  const isRepeat = received !== undefined;
  received = signal;
  for (const target of targets) target.signalled(signal, isRepeat);
}

/** All nodes of a process share one listener for each signal. Returns a function that undoes this. */
export function handleSignals(target: SignalTarget): () => void {
  if (targets.size === 0) for (const signal of SIGNALS) process.on(signal, onSignal);
  targets.add(target);
  return () => {
    if (!targets.delete(target) || targets.size > 0) return;
    for (const signal of SIGNALS) process.off(signal, onSignal);
    // The signal would have ended the process, had we not taken it. Sending it again would not do
    // for PID 1, and would not give exit code 0.
    if (received && process.listenerCount(received) === 0) {
      setTimeout(() => process.exit(), EXIT_GRACE_MS).unref();
    }
    received = undefined;
  };
}
