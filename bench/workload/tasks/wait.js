import { setImmediate as nextTurn, setTimeout as sleep } from "node:timers/promises";

import { nowMs, recordSpan, recordStart } from "../recorder.js";

/** With no `ms` it still gives up the thread for a turn, so that an overlap can show. */
export default async function wait({ n, ms }) {
  const startedAt = nowMs();
  recordStart(n);
  await (ms ? sleep(ms) : nextTurn());
  recordSpan(n, startedAt);
}
