import type { ComponentChildren } from "preact";

import type { Api } from "./api.ts";
import type { Route } from "./route.ts";

export type View = ComponentChildren;

/** Resolves with the words that tell what it did, or with nothing if the user thought better. */
export type Change = () => Promise<string | undefined>;

export interface Context extends Route {
  readonly api: Api;
  /** Makes a change and reports it. Absent with the read-only token. */
  readonly perform: ((change: Change) => void) | undefined;
}

export interface Page {
  readonly title: (route: Route) => string;
  /** What needs no data, and so stays usable while the content loads or fails. */
  readonly controls?: (route: Route) => View;
  /** Called again for each update. */
  readonly content: (context: Context) => Promise<View>;
}
