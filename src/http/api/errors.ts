import type { FastifyError } from "fastify";

import { ConflictError, NotFoundError } from "../../client/admin.ts";
import { isRefusal } from "../../db/errors.ts";
import { codeOf, HowdahError, messageOf } from "../../support/errors.ts";

export const MAX_BODY_BYTES = 1024 * 1024;

export interface ErrorReply {
  readonly status: number;
  readonly error: string;
  readonly field?: string;
}

export function replyTo(thrown: unknown): ErrorReply {
  const error = messageOf(thrown);
  const { validation, statusCode = 500 } = thrown as Partial<FastifyError>;
  if (validation?.[0]) return invalidField(validation[0]);
  if (statusCode === 413)
    return { status: 413, error: `A body may have at most ${MAX_BODY_BYTES} bytes.` };
  if (statusCode < 500) return { status: statusCode, error };
  if (thrown instanceof NotFoundError) return { status: 404, error };
  if (thrown instanceof ConflictError) return { status: 409, error };
  if (thrown instanceof HowdahError) return { status: 400, error };
  // A value that PostgreSQL will not take, such as a date out of its range.
  if (isRefusal(thrown)) return { status: /^2[23]/.test(codeOf(thrown) ?? "") ? 400 : 500, error };
  if (thrown instanceof TypeError) return { status: 500, error };
  return { status: 503, error: `The database is away or slow: ${error}` };
}

function invalidField(issue: NonNullable<FastifyError["validation"]>[number]): ErrorReply {
  const { missingProperty, additionalProperty } = issue.params as Partial<Record<string, string>>;
  const steps = [...issue.instancePath.split("/"), missingProperty ?? additionalProperty];
  const field = steps.filter(Boolean).join(".") || "body";
  const fault = missingProperty
    ? "is required"
    : additionalProperty
      ? "is not known"
      : issue.message;
  return { status: 400, error: `${field} ${fault ?? "is not valid"}`, field };
}
