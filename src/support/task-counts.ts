type Counts = Readonly<
  Record<"queued" | "scheduled" | "retrying" | "retryingDue" | "countLimit", number>
>;

/**
 * For people: a task's counts with its retrying jobs left out of the queued and the scheduled ones. A count that
 * has reached the limit stays there, since nobody knows what would remain.
 */
export function countsApart<Task extends Counts>(task: Task): Task {
  const { queued, scheduled, retrying, retryingDue, countLimit } = task;
  const less = (all: number, some: number): number =>
    all >= countLimit ? all : Math.max(0, all - some);
  return {
    ...task,
    queued: less(queued, retryingDue),
    scheduled: less(scheduled, retrying - retryingDue),
  };
}
