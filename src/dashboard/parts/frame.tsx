import { ApiError, hasStatus, messageOf } from "../api.ts";
import { clockTime } from "../format.ts";
import type { Session } from "../replies.ts";
import { hrefOf } from "../route.ts";
import type { View } from "../page.ts";

interface TopBar {
  readonly sections: readonly { path: string; title: string; isCurrent: boolean }[];
  readonly session: Session;
  readonly isLive: boolean;
  readonly hasProblem: boolean;
  readonly onToggleLive: () => void;
  readonly onSignOut: () => void;
}

export const brand = (title?: string): View => (
  <span class="brand" title={title}>
    <img src="icon.svg" alt="" />
    Howdah
  </span>
);

export function topBar(bar: TopBar): View {
  const links = bar.sections.map(({ path, title, isCurrent }) => (
    <a href={hrefOf(path)} aria-current={isCurrent ? "page" : undefined}>
      {title}
    </a>
  ));
  const liveSwitch = {
    class: bar.hasProblem ? "quiet live troubled" : "quiet live",
    "aria-pressed": bar.isLive,
    title: bar.isLive ? "Stop updating" : "Update every few seconds",
    onClick: bar.onToggleLive,
  };
  return (
    <header class="top-bar">
      {brand(`Version ${bar.session.version}`)}
      <nav aria-label="Pages">{links}</nav>
      <div class="session">
        {bar.session.readOnly && <span class="badge">Read-only</span>}
        <button {...liveSwitch}>Live</button>
        <button class="quiet" onClick={bar.onSignOut}>
          Sign out
        </button>
      </div>
    </header>
  );
}

export const loading = (): View => (
  <p class="loading" role="status">
    Loading…
  </p>
);

export function problemBanner(
  problem: unknown,
  shownAt: number | undefined,
  onRetry: () => void,
): View {
  return (
    <div key="problem" class="banner" role="alert">
      <div>
        <strong>{headlineOf(problem)}</strong>
        <p>{messageOf(problem)}</p>
        {shownAt !== undefined && <p>{`What you see is from ${clockTime(shownAt)}.`}</p>}
      </div>
      <button onClick={onRetry}>Try again</button>
    </div>
  );
}

function headlineOf(problem: unknown): string {
  if (hasStatus(problem, 503)) return "No answer from the database";
  if (problem instanceof ApiError && problem.isUnanswered) return "No connection";
  return "This page could not be loaded";
}
