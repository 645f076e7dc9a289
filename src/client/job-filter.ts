import { parseFields } from "../config/fields.ts";
import * as values from "../config/values.ts";
import { JOB_STATES } from "../db/job-info.ts";
import type { SearchFilter } from "../db/job-search.ts";

/** `retrying` is no state of its own, so that what reads `state` is not surprised. But it can be asked for as one. */
export const FILTER_STATES = [...JOB_STATES, "retrying"] as const;

const FIELDS = {
  state: values.oneOf(FILTER_STATES),
  retrying: values.boolean,
  task: values.text,
  queueName: values.text,
  key: values.text,
  error: values.text,
  errorGroup: values.text,
  payload(given: unknown): SearchFilter["payload"] {
    const [, path, value] = /^([^=]*)=(.*)$/s.exec(values.text(given)) ?? [];
    if (value === undefined) throw new Error('must be a field and its value, such as "user.id=7"');
    return { path: values.payloadPath(path), value };
  },
};

/** As a person gave it. Each field narrows the selection. */
export type JobFilter = Partial<Record<keyof typeof FIELDS, unknown>>;

export function parseJobFilter(given: JobFilter): SearchFilter {
  const { state, ...filter } = parseFields(given, FIELDS, "The filter");
  if (state === undefined) return filter;
  return state === "retrying" ? { ...filter, retrying: true } : { ...filter, state };
}
