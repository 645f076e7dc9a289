import { byId, h, render } from "../view.ts";

const SHOWN_MS = { done: 5_000, failed: 15_000 };

let timer: number | undefined;

/** Tells how a change went, in a live region so that screen readers say it too. */
export function notify(message: string, outcome: keyof typeof SHOWN_MS): void {
  const region = byId("notice");
  render(region, h("p", { class: outcome }, message));
  window.clearTimeout(timer);
  timer = window.setTimeout(() => render(region, null), SHOWN_MS[outcome]);
}
