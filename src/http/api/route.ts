import type { Admin } from "../../client/admin.ts";
import type { Paging } from "../../client/job-pages.ts";
import type { Producer } from "../../client/add-jobs.ts";
import type { ParsedCronItem } from "../../cron/types.ts";
import type { Tracing } from "../../tracing/tracing.ts";

export interface Backend {
  readonly admin: Admin;
  readonly producer: Producer;
  readonly tracing: Tracing | undefined;
  /** This node's own, if it has one. */
  readonly crontab: () => readonly ParsedCronItem[];
}

/** A request that has passed its schemas. */
export interface Call {
  readonly params: { readonly id: string };
  readonly query: Readonly<Partial<Record<string, string>>>;
  readonly body: Readonly<Record<string, unknown>>;
  readonly isReadOnly: boolean;
}

export interface Route {
  readonly method: "GET" | "POST" | "PUT" | "DELETE";
  readonly path: string;
  readonly summary: string;
  /** The schema of `:id`, if the path has one. */
  readonly id?: object;
  readonly query?: object;
  readonly body?: object;
  readonly status?: number;
  readonly reply: object;
  readonly handle: (backend: Backend, call: Call) => Promise<object> | object;
}

export function pagingOf({ cursor, limit }: Call["query"]): Paging {
  return { cursor, limit: limit === undefined ? undefined : Number(limit) };
}
