import { capitalised, dateAndTime, relativeTime } from "../format.ts";
import type { Change, Context } from "../page.ts";
import type { Job } from "../replies.ts";
import { hrefOf } from "../route.ts";
import type { Query } from "../route.ts";
import { h } from "../view.ts";
import type { Props, View } from "../view.ts";

export type Tone = "plain" | "busy" | "good" | "warn" | "bad";

export const STATE_TONES: Record<Job["state"], Tone> = {
  queued: "plain",
  scheduled: "plain",
  waiting: "plain",
  running: "busy",
  completed: "good",
  failed: "bad",
  dead: "bad",
  cancelled: "warn",
};

export const badge = (text: string, tone: Tone): View =>
  h("span", { class: `badge ${tone}` }, text);

export const stateBadge = (state: Job["state"]): View =>
  badge(capitalised(state), STATE_TONES[state]);

export const muted = (text: View): View => h("span", { class: "muted" }, text);

export const NOTHING = muted("–");

export const link = (text: View, path: string, query?: Query): View =>
  h("a", { href: hrefOf(path, query) }, text);

export const moment = (time: string | null): View =>
  time === null
    ? NOTHING
    : h("time", { datetime: time, title: dateAndTime(time) }, relativeTime(time));

/** A second, quieter line in a cell. */
export const detail = (text: View): View => h("div", { class: "detail" }, text);

export const empty = (headline: string, hint: View): View =>
  h("div", { class: "empty" }, h("strong", {}, headline), h("p", {}, hint));

export function card(title: string, body: View, aside?: View): View {
  return h(
    "section",
    { key: title, class: "card", "aria-label": title },
    h("header", {}, h("h2", {}, title), aside),
    body,
  );
}

export const actions = (...buttons: View[]): View => h("div", { class: "actions" }, buttons);

/** A button that changes something. With the read-only token there is none. */
export function changeButton(
  { perform }: Context,
  label: string,
  change: Change,
  props: Props = {},
): View {
  return perform && h("button", { key: label, ...props, onclick: () => perform(change) }, label);
}

/** Links to the first and the next page of a list. The browser's Back leads to the one before. */
export function pager({ section, query }: Context, next: string | null): View {
  if (query.cursor === undefined && next === null) return null;
  const step = (label: string, cursor: string | undefined): View =>
    h("a", { class: "button", href: hrefOf(section, { ...query, cursor }) }, label);
  return h(
    "nav",
    { class: "pager", "aria-label": "Paging" },
    query.cursor !== undefined && step("First page", undefined),
    next !== null && step("Next page", next),
  );
}
