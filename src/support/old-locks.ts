interface LockHolder {
  readonly kind: "howdah" | "stock";
  readonly oldestLockAt: Date | string | null;
}

const OLD_LOCK_MS = 15 * 60_000;

/** A graphile-worker node has no heartbeat, so an old lock is the only sign that it may be dead. */
export function mayBeDead<Node extends LockHolder>(
  node: Node,
  now: number,
): node is Node & { oldestLockAt: NonNullable<Node["oldestLockAt"]> } {
  const { kind, oldestLockAt } = node;
  return (
    kind === "stock" &&
    oldestLockAt !== null &&
    now - new Date(oldestLockAt).getTime() > OLD_LOCK_MS
  );
}
