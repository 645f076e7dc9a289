import { NotFoundError } from "../../client/admin.ts";
import type { JobState } from "../../db/job-info.ts";
import { pagingOf } from "./route.ts";
import type { Route } from "./route.ts";
import * as schemas from "./schemas.ts";
import { integer, jobId, list, name, object, paging, reply, text } from "./schemas.ts";

const jobRoutes: Route[] = [
  {
    method: "POST",
    path: "/jobs",
    summary: "Add a job",
    body: schemas.newJob,
    status: 202,
    reply: reply("The job is stored, or with isDuplicate was a repeat of the job with this id", {
      id: jobId,
      isDuplicate: schemas.boolean,
    }),
    async handle({ producer }, { body: { task, payload, ...spec } }) {
      const job = await producer.addJob(task, payload, spec);
      return { id: job.id, isDuplicate: job.is_duplicate };
    },
  },
  {
    method: "GET",
    path: "/jobs",
    summary: "List jobs: waiting ones in starting order, others newest first",
    query: object({ state: schemas.state, task: name, queueName: name, ...paging }),
    reply: schemas.jobPage,
    handle: ({ admin }, { query }) =>
      admin.jobs({ ...query, ...pagingOf(query), state: query.state as JobState | undefined }),
  },
  {
    method: "GET",
    path: "/jobs/:id",
    summary: "A job in any state, with its progress and result",
    id: jobId,
    reply: schemas.job,
    handle: ({ admin }, { params }) => admin.job(params.id),
  },
  {
    method: "POST",
    path: "/jobs/:id/retry",
    summary: "Run a waiting, failed or dead job now",
    id: jobId,
    reply: reply("requeued or rescheduled", { result: text }),
    handle: async ({ admin }, { params }) => ({ result: await admin.retry(params.id) }),
  },
  {
    method: "POST",
    path: "/jobs/:id/cancel",
    summary: "Cancel a waiting or running job",
    id: jobId,
    reply: reply("cancelled, or cancelling if it is running", { result: text }),
    handle: async ({ admin }, { params }) => ({ result: await admin.cancel(params.id) }),
  },
  {
    method: "POST",
    path: "/jobs/:id/signals",
    summary: "Send a signal to a workflow",
    id: jobId,
    body: object({ name: { ...name, maxLength: 512 }, payload: { description: "Any JSON" } }, [
      "name",
    ]),
    status: 202,
    reply: reply("The signal is stored", { result: text }),
    async handle({ admin }, { params, body }) {
      await admin.signal(params.id, body.name as string, body.payload);
      return { result: "sent" };
    },
  },
];

const deadLetterRoutes: Route[] = [
  {
    method: "GET",
    path: "/dead-letters",
    summary: "List dead letters, newest job first",
    query: object({ ...schemas.deadLetterFilter, ...paging }),
    reply: schemas.jobPage,
    handle: ({ admin }, { query }) => admin.jobs({ ...query, ...pagingOf(query), state: "dead" }),
  },
  {
    method: "GET",
    path: "/dead-letters/stats",
    summary: "Count dead letters by task",
    query: object(schemas.deadLetterFilter),
    reply: reply("The counts", { stats: list(schemas.deadLetterStats) }),
    handle: async ({ admin }, { query }) => ({
      stats: await admin.deadLetters.stats({ ...query }),
    }),
  },
  ...(["requeue", "delete"] as const).flatMap((change): Route[] => [
    {
      method: "POST",
      path: `/dead-letters/${change}`,
      summary: `${change === "requeue" ? "Requeue" : "Delete"} the dead letters that match, all or none`,
      body: schemas.deadLetterSelection,
      reply: reply("How many", { count: integer, dryRun: schemas.boolean }),
      handle: async ({ admin }, { body }) => ({
        count: await admin.deadLetters[change](body),
        dryRun: body.dryRun === true,
      }),
    },
    {
      method: change === "requeue" ? "POST" : "DELETE",
      path: change === "requeue" ? "/dead-letters/:id/requeue" : "/dead-letters/:id",
      summary: `${change === "requeue" ? "Requeue" : "Delete"} one dead letter`,
      id: jobId,
      reply: reply("It is done", { count: integer }),
      async handle({ admin }, { params: { id } }) {
        const count = await admin.deadLetters[change](id);
        if (count === 0) throw new NotFoundError(`There is no dead letter ${id}.`);
        return { count };
      },
    },
  ]),
];

export const JOB_ROUTES: readonly Route[] = [...jobRoutes, ...deadLetterRoutes];
