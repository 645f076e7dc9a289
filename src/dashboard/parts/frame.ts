import { ApiError, hasStatus, messageOf } from "../api.ts";
import { clockTime } from "../format.ts";
import type { Session } from "../replies.ts";
import { hrefOf } from "../route.ts";
import { h } from "../view.ts";
import type { View } from "../view.ts";

interface TopBar {
  readonly sections: readonly { path: string; title: string; isCurrent: boolean }[];
  readonly session: Session;
  readonly isLive: boolean;
  readonly hasProblem: boolean;
  readonly onToggleLive: () => void;
  readonly onSignOut: () => void;
}

export const brand = (title?: string): View =>
  h("span", { class: "brand", title }, h("img", { src: "icon.svg", alt: "" }), "Howdah");

export function topBar(bar: TopBar): View {
  const links = bar.sections.map(({ path, title, isCurrent }) =>
    h("a", { href: hrefOf(path), "aria-current": isCurrent && "page" }, title),
  );
  const liveSwitch = {
    class: bar.hasProblem ? "quiet live troubled" : "quiet live",
    "aria-pressed": String(bar.isLive),
    title: bar.isLive ? "Stop updating" : "Update every few seconds",
    onclick: bar.onToggleLive,
  };
  return h(
    "header",
    { class: "top-bar" },
    brand(`Version ${bar.session.version}`),
    h("nav", { "aria-label": "Pages" }, links),
    h(
      "div",
      { class: "session" },
      bar.session.readOnly && h("span", { class: "badge" }, "Read-only"),
      h("button", liveSwitch, "Live"),
      h("button", { class: "quiet", onclick: bar.onSignOut }, "Sign out"),
    ),
  );
}

export const loading = (): View => h("p", { class: "loading", role: "status" }, "Loading…");

export function problemBanner(
  problem: unknown,
  shownAt: number | undefined,
  onRetry: () => void,
): View {
  return h(
    "div",
    { key: "problem", class: "banner", role: "alert" },
    h(
      "div",
      {},
      h("strong", {}, headlineOf(problem)),
      h("p", {}, messageOf(problem)),
      shownAt !== undefined && h("p", {}, `What you see is from ${clockTime(shownAt)}.`),
    ),
    h("button", { onclick: onRetry }, "Try again"),
  );
}

function headlineOf(problem: unknown): string {
  if (hasStatus(problem, 503)) return "No answer from the database";
  if (problem instanceof ApiError && problem.isUnanswered) return "No connection";
  return "This page could not be loaded";
}
