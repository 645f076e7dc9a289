import type { Change, Context, View } from "../page.ts";
import type { ListedJob } from "../replies.ts";
import { actions, changeButton } from "./basics.tsx";
import { confirmed } from "./confirm.tsx";

/** What can be done to a job in its present state. */
export function jobButtons(context: Context, job: ListedJob): View {
  const { api } = context;
  const { id, state } = job;
  const button = (label: string, change: Change, style?: string): View =>
    changeButton(context, label, change, { class: style, "aria-label": `${label} job ${id}` });

  const retry: Change = async () => {
    await api.post(`jobs/${id}/retry`);
    return `Job ${id} is back in the queue.`;
  };
  const cancel: Change = async () => {
    const consequence =
      state === "running"
        ? "Its handler is told to stop, and the job is not tried again."
        : "It leaves the queue and will not run.";
    if (!(await confirmed({ title: `Cancel job ${id}?`, consequence, verb: "Cancel job" }))) return;
    const { result } = await api.post<{ result: string }>(`jobs/${id}/cancel`);
    return `Job ${id} is ${result === "cancelling" ? "being cancelled" : "cancelled"}.`;
  };
  const remove: Change = async () => {
    const consequence = "Its payload and error are gone for good.";
    if (!(await confirmed({ title: `Delete job ${id}?`, consequence, verb: "Delete" }))) return;
    await api.delete(`dead-letters/${id}`);
    return `Job ${id} is deleted.`;
  };

  if (state === "dead") {
    return actions(button("Requeue", retry), button("Delete", remove, "danger"));
  }
  // The history keeps only a record, with which nothing can be done.
  if (job.finishedAt !== null || state === "cancelled") return null;
  return actions(
    state === "failed" && button("Retry", retry),
    state === "scheduled" && button("Run now", retry),
    button("Cancel", cancel, "danger"),
  );
}
