import { checkExits } from "./checks/exits.ts";
import type { Check, Finding } from "./checks/finding.ts";
import { checkCaps, checkRates } from "./checks/limits.ts";
import { checkLost } from "./checks/lost.ts";
import { checkOrder, checkOverlaps } from "./checks/queues.ts";
import { checkRepeats } from "./checks/repeats.ts";
import { checkStranded } from "./checks/stranded.ts";
import type { Evidence } from "./evidence.ts";

const CHECKS: readonly Check[] = [
  checkLost,
  checkStranded,
  checkRepeats,
  checkOverlaps,
  checkOrder,
  checkRates,
  checkCaps,
  checkExits,
];

export function checkEvidence(evidence: Evidence): Finding[] {
  return CHECKS.map((check) => check(evidence));
}
