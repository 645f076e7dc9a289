import { codeOf } from "../support/errors.ts";

export const SQLSTATE = {
  uniqueViolation: "23505",
  readOnlyTransaction: "25006",
  unknownPreparedStatement: "26000",
  invalidPassword: "28P01",
  deadlock: "40P01",
  insufficientPrivilege: "42501",
  duplicatePreparedStatement: "42P05",
  duplicateSchema: "42P06",
  duplicateTable: "42P07",
  duplicateObject: "42710",
  tooManyConnections: "53300",
  lockNotAvailable: "55P03",
  queryCanceled: "57014",
  cannotConnectNow: "57P03",
} as const;

export function hasCode(error: unknown, ...codes: string[]): boolean {
  return codes.includes(codeOf(error) ?? "");
}

// Connection, login, rollback, resources, locks, operator intervention, system errors.
const PASSING_CLASSES = ["08", "28", "40", "53", "55", "57", "58"];

/** Whether the server answered with an error. If not, the statement may have committed. */
export function wasRolledBack(error: unknown): boolean {
  const { severity } = (error ?? {}) as { severity?: unknown };
  // FATAL can follow a commit. Severities are translated, so this errs towards doubt.
  return severity === "ERROR" && !codeOf(error)?.startsWith("08");
}

/** Whether the server refused the statement itself, so that waiting is unlikely to help. */
export function isRefusal(error: unknown): boolean {
  const code = codeOf(error);
  const isFromServer = code !== undefined && "severity" in (error as object);
  if (!isFromServer || code === SQLSTATE.readOnlyTransaction) return false;
  // A password that has been rotated stays wrong until a restart reads the new one.
  return code === SQLSTATE.invalidPassword || !PASSING_CLASSES.includes(code.slice(0, 2));
}

/** Whether a value that the statement was given is invalid, or beyond one of the server's limits. */
export function isAboutValues(error: unknown): boolean {
  return /^(22|54)/.test(codeOf(error) ?? "");
}
