// A span's context travels with its job as the flag `howdah.trace:<traceparent>[ <tracestate>]`, in W3C's formats.

import type * as Api from "@opentelemetry/api";

const PREFIX = "howdah.trace:";
const TRACEPARENT = /^(?!ff)[\da-f]{2}-([\da-f]{32})-([\da-f]{16})-([\da-f]{2})(?:-|$)/;

/** In place of one that was copied from another job. */
export function withTraceFlag(flags: readonly string[] | null, span: Api.SpanContext): string[] {
  const options = (span.traceFlags & 0xff).toString(16).padStart(2, "0");
  const state = span.traceState?.serialize();
  const flag = `${PREFIX}00-${span.traceId}-${span.spanId}-${options}${state ? ` ${state}` : ""}`;
  return [...(flags ?? []).filter((other) => !other.startsWith(PREFIX)), flag];
}

export function readTraceFlag(api: typeof Api, flags: object | null): Api.SpanContext | undefined {
  const flag = Object.keys(flags ?? {}).find((name) => name.startsWith(PREFIX));
  const [parent, ...state] = flag?.slice(PREFIX.length).split(" ") ?? [];
  return parseTraceparent(api, parent, state.join(" "));
}

/** Undefined unless it is valid. */
export function parseTraceparent(
  api: typeof Api,
  parent: unknown,
  state: unknown,
): Api.SpanContext | undefined {
  const [, traceId = "", spanId = "", options = ""] =
    (typeof parent === "string" ? TRACEPARENT.exec(parent) : null) ?? [];
  const traceState = typeof state === "string" && state ? api.createTraceState(state) : undefined;
  const span = { traceId, spanId, traceFlags: parseInt(options, 16), traceState, isRemote: true };
  return api.isSpanContextValid(span) ? span : undefined;
}
