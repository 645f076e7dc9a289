import { checkMissedAborts, checkWrongAborts } from "./checks/aborts.ts";
import { checkAttempts } from "./checks/attempts.ts";
import { checkExits } from "./checks/exits.ts";
import type { Check, Finding } from "./checks/finding.ts";
import { checkCancelled, checkLastAdds, checkSuperseded } from "./checks/interventions.ts";
import { checkCaps, checkRates } from "./checks/limits.ts";
import { checkLost } from "./checks/lost.ts";
import { checkOrder, checkOverlaps } from "./checks/queues.ts";
import { checkRepeats } from "./checks/repeats.ts";
import { checkStranded } from "./checks/stranded.ts";
import { checkWorkflows } from "./checks/workflows.ts";
import type { Evidence } from "./evidence.ts";

const CHECKS: readonly Check[] = [
  checkLost,
  checkStranded,
  checkRepeats,
  checkAttempts,
  checkCancelled,
  checkSuperseded,
  checkLastAdds,
  checkWrongAborts,
  checkMissedAborts,
  checkOverlaps,
  checkOrder,
  checkRates,
  checkCaps,
  checkWorkflows,
  checkExits,
];

export function checkEvidence(evidence: Evidence): Finding[] {
  return CHECKS.map((check) => check(evidence));
}
