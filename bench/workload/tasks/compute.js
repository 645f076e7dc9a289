import { compute } from "../compute.js";
import { flush, nowMs, recordSpan, recordStart } from "../recorder.js";

export default function computeTask({ n, rounds, isTimed }) {
  const startedAt = nowMs();
  recordStart(n);
  compute(rounds);
  if (!isTimed) return;
  recordSpan(n, startedAt);
  flush();
}
