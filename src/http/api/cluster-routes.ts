import { NotFoundError } from "../../client/admin.ts";
import type { PauseTarget } from "../../client/controls.ts";
import type { StoredSchedule } from "../../cron/stored.ts";
import { ACTIVITY_STEP_SECONDS } from "../../db/activity.ts";
import { VERSION } from "../../support/package.ts";
import { pagingOf } from "./route.ts";
import type { Route } from "./route.ts";
import * as schemas from "./schemas.ts";
import { boolean, integer, list, name, object, reply, text } from "./schemas.ts";

const [tasks, nodes, pauses] = [list(schemas.task), list(schemas.node), list(schemas.pause)];

export const CLUSTER_ROUTES: readonly Route[] = [
  {
    method: "GET",
    path: "/session",
    summary: "Check a token",
    reply: reply("What it may do", { readOnly: boolean, version: text }),
    handle: (_backend, { isReadOnly }) => ({ readOnly: isReadOnly, version: VERSION }),
  },
  {
    method: "GET",
    path: "/overview",
    summary: "Depth, tasks, nodes, pauses and long jobs at once",
    reply: reply("The overview", {
      depth: integer,
      tasks,
      nodes,
      pauses,
      longRuns: list(schemas.longRun),
      countLimit: integer,
    }),
    handle: ({ admin }) => admin.overview(),
  },
  {
    method: "GET",
    path: "/activity",
    summary: "The cluster's throughput and depth over the last hour",
    reply: reply("The steps", { stepSeconds: integer, samples: list(schemas.sample) }),
    handle: async ({ admin }) => ({
      stepSeconds: ACTIVITY_STEP_SECONDS,
      samples: await admin.activity(),
    }),
  },
  {
    method: "GET",
    path: "/tasks",
    summary: "Each task's jobs by state; counts stop at its countLimit",
    reply: reply("The tasks", { tasks }),
    handle: async ({ admin }) => ({ tasks: await admin.tasks() }),
  },
  {
    method: "GET",
    path: "/queues",
    summary: "The named queues that have waiting jobs",
    query: object(schemas.paging),
    reply: reply("A page of queues", { queues: list(schemas.queue), next: schemas.next }),
    handle: ({ admin }, { query }) => admin.queues(pagingOf(query)),
  },
  {
    method: "GET",
    path: "/pauses",
    summary: "What is paused",
    reply: reply("The pauses", { pauses }),
    handle: async ({ admin }) => ({ pauses: await admin.controls.getPauses() }),
  },
  ...(["pause", "resume"] as const).map((change): Route => ({
    method: "POST",
    path: `/${change}`,
    summary: `${change === "pause" ? "Pause" : "Resume"} a task or a named queue`,
    body: object({ task: name, queue: name }),
    reply: reply("It is done", { changed: boolean }),
    handle: async ({ admin }, { body }) => ({
      changed: await admin.controls[change](body as PauseTarget),
    }),
  })),
  {
    method: "GET",
    path: "/nodes",
    summary: "Howdah nodes, and stock ones that hold locks",
    reply: reply("The nodes", { nodes }),
    handle: async ({ admin }) => ({ nodes: await admin.nodes() }),
  },
  {
    method: "POST",
    path: "/nodes/:id/unlock",
    summary: "Free the locks of a node that is known to be dead",
    id: name,
    reply: reply("What was freed", { unlockedJobs: integer, unlockedQueues: integer }),
    handle: ({ admin }, { params }) => admin.unlock(params.id),
  },
  {
    method: "GET",
    path: "/schedules",
    summary: "Stored schedules and crontab items, with their ticks",
    reply: reply("The schedules", { schedules: list(schemas.schedule) }),
    handle: async ({ admin, crontab }) => ({ schedules: await admin.schedules(crontab()) }),
  },
  {
    method: "PUT",
    path: "/schedules/:id",
    summary: "Add or replace a stored schedule",
    id: name,
    body: schemas.newSchedule,
    reply: reply("It is stored", { identifier: text }),
    async handle({ admin }, { params: { id: identifier }, body }) {
      await admin.controls.schedules.set({ ...body, identifier } as StoredSchedule);
      return { identifier };
    },
  },
  {
    method: "DELETE",
    path: "/schedules/:id",
    summary: "Remove a stored schedule",
    id: name,
    reply: reply("It is gone", { identifier: text }),
    async handle({ admin }, { params: { id: identifier } }) {
      if (await admin.controls.schedules.remove(identifier)) return { identifier };
      throw new NotFoundError(`There is no stored schedule "${identifier}".`);
    },
  },
];
