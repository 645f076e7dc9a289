import { flush, nowMs, recordStart } from "../recorder.js";

/** Holds its thread for `ms`. */
export default function spin({ n, ms }) {
  recordStart(n);
  flush();
  const until = nowMs() + ms;
  while (nowMs() < until);
}
