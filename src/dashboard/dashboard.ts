import { hasStatus, messageOf } from "./api.ts";
import type { Api } from "./api.ts";
import { now } from "./clock.ts";
import type { Change } from "./page.ts";
import { pageFor, SECTIONS } from "./pages/index.ts";
import { loading, problemBanner, topBar } from "./parts/frame.ts";
import { notify } from "./parts/notice.ts";
import type { Session } from "./replies.ts";
import { currentRoute } from "./route.ts";
import { byId, h, render } from "./view.ts";
import type { View } from "./view.ts";

const UPDATE_MS = 2_000;
/** A slow database is asked less often: the rest is this many times what the last update took. */
const REST_FACTOR = 5;
const MAX_REST_MS = 10_000;

/** The signed-in dashboard: shows the page that the address names, and keeps it up to date. */
export class Dashboard {
  readonly #api: Api;
  readonly #session: Session;
  readonly #onSignOut: (reason?: string) => void;
  readonly #listening = new AbortController();
  #route = currentRoute();
  #shown: { content: View; at: number } | undefined;
  #problem: unknown;
  #isLive = true;
  #isChanging = false;
  #timer: number | undefined;
  /** Only the latest update may draw: an earlier one may be for another page. */
  #latestUpdate = 0;

  constructor(api: Api, session: Session, onSignOut: (reason?: string) => void) {
    this.#api = api;
    this.#session = session;
    this.#onSignOut = onSignOut;
  }

  start(): void {
    const { signal } = this.#listening;
    window.addEventListener("hashchange", () => this.#navigate(), { signal });
    document.addEventListener("visibilitychange", () => this.#updateIfWatched(), { signal });
    this.#navigate();
  }

  #signOut(reason?: string): void {
    this.#listening.abort();
    this.#latestUpdate += 1;
    window.clearTimeout(this.#timer);
    this.#onSignOut(reason);
  }

  #navigate(): void {
    const [before, route] = [this.#route, currentRoute()];
    this.#route = route;
    this.#shown = this.#problem = undefined;
    this.#draw();
    // After Back, the filters must show the address's values and not what was typed.
    for (const form of document.forms) form.reset();
    const isOtherPage = route.section !== before.section || route.id !== before.id;
    if (isOtherPage || document.activeElement === document.body) {
      document.querySelector("h1")?.focus({ preventScroll: true });
      window.scrollTo(0, 0);
    }
    void this.#update();
  }

  #updateIfWatched(): void {
    if (this.#isLive && !document.hidden) void this.#update();
  }

  async #update(): Promise<void> {
    if (this.#listening.signal.aborted) return;
    window.clearTimeout(this.#timer);
    const [update, began] = [++this.#latestUpdate, performance.now()];
    const perform = this.#session.readOnly
      ? undefined
      : (change: Change) => void this.#perform(change);
    const [outcome] = await Promise.allSettled([
      pageFor(this.#route).content({ ...this.#route, api: this.#api, perform }),
    ]);
    if (update !== this.#latestUpdate) return;

    if (outcome.status === "fulfilled") this.#shown = { content: outcome.value, at: now() };
    this.#problem = outcome.status === "rejected" ? outcome.reason : undefined;
    if (hasStatus(this.#problem, 401)) {
      this.#signOut("The token is no longer accepted.");
      return;
    }
    this.#draw();
    const restMs = Math.min((performance.now() - began) * REST_FACTOR, MAX_REST_MS);
    this.#timer = window.setTimeout(() => this.#updateIfWatched(), Math.max(restMs, UPDATE_MS));
  }

  /** One at a time, so that a double click acts once. */
  async #perform(change: Change): Promise<void> {
    if (this.#isChanging) return;
    this.#isChanging = true;
    try {
      const done = await change();
      if (done !== undefined) notify(done, "done");
    } catch (error) {
      notify(messageOf(error), "failed");
    } finally {
      this.#isChanging = false;
    }
    await this.#update();
  }

  #toggleLive(): void {
    this.#isLive = !this.#isLive;
    this.#draw();
    this.#updateIfWatched();
  }

  #draw(): void {
    const route = this.#route;
    const page = pageFor(route);
    const hasProblem = this.#problem !== undefined;
    document.title = `${page.title(route)} · Howdah`;
    render(byId("app"), [
      topBar({
        sections: [...SECTIONS].map(([path, { title }]) => ({
          path,
          title: title(route),
          isCurrent: path === route.section,
        })),
        session: this.#session,
        isLive: this.#isLive,
        hasProblem,
        onToggleLive: () => this.#toggleLive(),
        onSignOut: () => this.#signOut(),
      }),
      h(
        "main",
        { key: `${route.section}/${route.id ?? ""}` },
        h(
          "div",
          { class: "page-head" },
          h("h1", { tabindex: -1 }, page.title(route)),
          page.controls?.(route),
        ),
        hasProblem && problemBanner(this.#problem, this.#shown?.at, () => void this.#update()),
        this.#shown
          ? h("div", { class: hasProblem ? "content stale" : "content" }, this.#shown.content)
          : !hasProblem && loading(),
      ),
    ]);
  }
}
