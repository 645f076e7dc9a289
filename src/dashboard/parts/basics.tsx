import { capitalised, dateAndTime, relativeTime } from "../format.ts";
import type { Change, Context, View } from "../page.ts";
import type { Job } from "../replies.ts";
import { hrefOf } from "../route.ts";
import type { Query } from "../route.ts";

export type Tone = "plain" | "busy" | "good" | "warn" | "bad";

export const STATE_TONES: Record<Job["state"] | "retrying", Tone> = {
  queued: "plain",
  scheduled: "plain",
  waiting: "plain",
  running: "busy",
  retrying: "warn",
  completed: "good",
  failed: "bad",
  dead: "bad",
  cancelled: "warn",
};

export const badge = (text: string, tone: Tone): View => (
  <span class={`badge ${tone}`}>{text}</span>
);

export function stateBadge({ state, retrying }: Pick<Job, "state" | "retrying">): View {
  const shown = retrying ? "retrying" : state;
  return badge(capitalised(shown), STATE_TONES[shown]);
}

export const muted = (text: View): View => <span class="muted">{text}</span>;

export const NOTHING = muted("–");

export const link = (text: View, path: string, query?: Query): View => (
  <a href={hrefOf(path, query)}>{text}</a>
);

export const moment = (time: string | null): View =>
  time === null ? (
    NOTHING
  ) : (
    <time dateTime={time} title={dateAndTime(time)}>
      {relativeTime(time)}
    </time>
  );

/** A second, quieter line in a cell. */
export const detail = (text: View): View => <div class="detail">{text}</div>;

export const empty = (headline: string, hint: View): View => (
  <div class="empty">
    <strong>{headline}</strong>
    <p>{hint}</p>
  </div>
);

export function card(title: string, body: View, aside?: View): View {
  return (
    <section key={title} class="card" aria-label={title}>
      <header>
        <h2>{title}</h2>
        {aside}
      </header>
      {body}
    </section>
  );
}

export const actions = (...buttons: View[]): View => <div class="actions">{buttons}</div>;

/** A button that changes something. With the read-only token there is none. */
export function changeButton(
  { perform }: Context,
  label: string,
  change: Change,
  { key, ...props }: { key?: string; class?: string; "aria-label"?: string } = {},
): View {
  return (
    perform && (
      <button key={key ?? label} {...props} onClick={() => perform(change)}>
        {label}
      </button>
    )
  );
}

/** Links to the first and the next page of a list. The browser's Back leads to the one before. */
export function pager({ section, query }: Context, next: string | null): View {
  if (query.cursor === undefined && next === null) return null;
  const step = (label: string, cursor: string | undefined): View => (
    <a class="button" href={hrefOf(section, { ...query, cursor })}>
      {label}
    </a>
  );
  return (
    <nav class="pager" aria-label="Paging">
      {query.cursor !== undefined && step("First page", undefined)}
      {next !== null && step("Next page", next)}
    </nav>
  );
}
