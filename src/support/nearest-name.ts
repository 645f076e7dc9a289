import { closest, distance } from "fastest-levenshtein";

/** The known name that `given` is most likely a slip for, if there is one. */
export function nearestName(given: string, known: readonly string[]): string | undefined {
  if (known.length === 0) return undefined;
  const lowered = known.map((name) => name.toLowerCase());
  const best = closest(given.toLowerCase(), lowered);
  const isNear = distance(given.toLowerCase(), best) <= Math.max(2, given.length / 3);
  return isNear ? known[lowered.indexOf(best)] : undefined;
}

/** A sentence to append to a message about an unknown name; empty if no name is near. */
export function didYouMean(given: string, known: readonly string[]): string {
  const name = nearestName(given, known);
  return name === undefined ? "" : ` Did you mean "${name}"?`;
}
