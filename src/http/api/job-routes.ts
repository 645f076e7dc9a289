import { NotFoundError } from "../../client/admin.ts";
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
      warning: text,
    }),
    async handle({ producer, admin }, { body: { task, payload, ...spec } }) {
      const job = await producer.addJob(task, payload, spec);
      // The job is stored, so nothing may fail the request now.
      const [warning] = await admin.doubtsAbout([job.task_identifier]).catch(() => []);
      return { id: job.id, isDuplicate: job.is_duplicate, warning };
    },
  },
  {
    method: "GET",
    path: "/jobs",
    summary:
      "List or search jobs: a plain list of waiting ones in starting order, others newest first",
    query: object({
      ...schemas.jobFilter,
      retrying: { ...text, enum: ["true", "false"] },
      ...paging,
    }),
    reply: schemas.jobPage,
    handle: ({ admin }, { query }) => admin.jobs({ ...query, ...pagingOf(query) }),
  },
  ...(["retry", "reschedule", "cancel"] as const).map((change): Route => ({
    method: "POST",
    path: `/jobs/${change}`,
    summary: `${change.charAt(0).toUpperCase()}${change.slice(1)} the jobs that match`,
    body: object({ ...schemas.bulkRequest, ...(change === "reschedule" && schemas.newPlace) }),
    reply: schemas.bulkResult,
    handle: ({ admin }, { body }) => admin.changeMatching(change, body),
  })),
  {
    method: "GET",
    path: "/errors",
    summary: "Retrying, failed and dead jobs, grouped by task and error",
    query: object({ task: name }),
    reply: reply("The largest groups", { groups: list(schemas.errorGroup) }),
    handle: async ({ admin }, { query }) => ({ groups: await admin.errors(query.task) }),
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
    path: "/jobs/:id/reschedule",
    summary: "Give a waiting job another time, priority or task",
    id: jobId,
    body: object(schemas.newPlace),
    reply: reply("rescheduled", { result: text }),
    handle: async ({ admin }, { params, body }) => ({
      result: await admin.reschedule(params.id, body),
    }),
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
