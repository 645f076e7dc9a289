import { age, count, plural } from "../format.ts";
import type { Context, Page, View } from "../page.ts";
import { badge, card, changeButton, detail, empty, moment, NOTHING } from "../parts/basics.tsx";
import { confirmed } from "../parts/confirm.tsx";
import { table } from "../parts/table.tsx";
import type { Column } from "../parts/table.tsx";
import type { ClusterNode } from "../replies.ts";

export const nodesPage: Page = {
  title: () => "Nodes",
  async content(context) {
    const { nodes } = await context.api.get<{ nodes: ClusterNode[] }>("nodes");
    const ofKind = (kind: ClusterNode["kind"]): ClusterNode[] =>
      nodes.filter((node) => node.kind === kind);
    return [
      card("Howdah nodes", howdahTable(context, ofKind("howdah"))),
      card("graphile-worker nodes", stockTable(context, ofKind("stock"))),
    ];
  },
};

function numberColumn(
  title: string,
  field: "slots" | "threads" | "lockedJobs" | "lockedQueues",
): Column<ClusterNode> {
  return { title, kind: "number", cell: (node) => count(node[field] ?? 0) };
}

function howdahTable(context: Context, nodes: ClusterNode[]): View {
  if (nodes.length === 0) return empty("No Howdah node is running", "Start one with howdah.");
  return table(nodes, ({ id }) => id, [
    {
      title: "Node",
      kind: "name",
      cell: ({ id, hostname, pid, version }) => [
        hostname,
        detail(id),
        detail(`pid ${pid ?? "unknown"} · version ${version ?? "unknown"}`),
      ],
    },
    {
      title: "State",
      cell: ({ alive }) => (alive ? badge("Alive", "good") : badge("Lost", "bad")),
    },
    { title: "Heartbeat", cell: ({ heartbeatAt }) => moment(heartbeatAt) },
    { title: "Started", cell: ({ startedAt }) => moment(startedAt) },
    numberColumn("Jobs held", "lockedJobs"),
    numberColumn("Slots", "slots"),
    numberColumn("Threads", "threads"),
    { title: "Tasks", kind: "wide", cell: taskNames },
    unlockColumn(context),
  ]);
}

function taskNames({ tasks }: ClusterNode): View {
  return (
    tasks.length > 0 && (
      <details>
        <summary>{plural(tasks.length, "task")}</summary>
        {detail(tasks.join(", "))}
      </details>
    )
  );
}

function stockTable(context: Context, nodes: ClusterNode[]): View {
  if (nodes.length === 0) {
    return empty("None holds a lock", "A graphile-worker node shows only while it holds one.");
  }
  return table(nodes, ({ id }) => id, [
    { title: "Node", kind: "name", cell: ({ id }) => id },
    numberColumn("Jobs held", "lockedJobs"),
    numberColumn("Queues held", "lockedQueues"),
    {
      title: "Oldest lock",
      kind: "number",
      cell: ({ oldestLockAt }) => (oldestLockAt === null ? NOTHING : age(oldestLockAt)),
    },
    unlockColumn(context),
  ]);
}

function unlockColumn(context: Context): Column<ClusterNode> | undefined {
  const cell = ({ id, alive, lockedJobs, lockedQueues }: ClusterNode): View => {
    if (alive || lockedJobs + lockedQueues === 0) return null;
    const unlock = async (): Promise<string | undefined> => {
      const consequence = "Do this only if the node is dead. If it is not, its jobs may run twice.";
      if (!(await confirmed({ title: `Unlock ${id}?`, consequence, verb: "Unlock" }))) return;
      const freed = await context.api.post<{ unlockedJobs: number; unlockedQueues: number }>(
        `nodes/${encodeURIComponent(id)}/unlock`,
      );
      return `Freed ${plural(freed.unlockedJobs, "job")} and ${plural(freed.unlockedQueues, "queue")}.`;
    };
    const props = { class: "danger", "aria-label": `Unlock ${id}` };
    return changeButton(context, "Unlock", unlock, props);
  };
  return context.perform && { title: "Actions", kind: "buttons", cell };
}
