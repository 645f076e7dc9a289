import { recordStart } from "../recorder.js";

/** A retry succeeds, and is not counted. */
export default function fail({ n }, helpers) {
  if (helpers.job.attempts > 1) return;
  recordStart(n);
  throw new Error(`Job ${n} was refused`);
}
