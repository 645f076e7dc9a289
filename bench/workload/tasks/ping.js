import { flush, nowMs, recordSpan, recordStart } from "../recorder.js";

/** Reports at once, because the bench waits for each ping before it sends the next. */
export default function ping({ n }) {
  const startedAt = nowMs();
  recordStart(n);
  recordSpan(n, startedAt);
  flush();
}
