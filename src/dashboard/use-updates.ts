import { useLayoutEffect, useRef, useState } from "preact/hooks";

import { now } from "./clock.ts";

const UPDATE_MS = 2_000;
/** A slow database is asked less often: the rest is this many times what the last update took. */
const REST_FACTOR = 5;
const MAX_REST_MS = 10_000;

export interface Updates<T> {
  /** The last good result. It stays while there is a problem. */
  readonly shown?: { readonly value: T; readonly at: number };
  readonly problem?: unknown;
}

/** Loads now, and again every few seconds while it `isLive` and in sight. Another `subject` starts afresh. */
export function useUpdates<T>(
  subject: object,
  isLive: boolean,
  load: () => Promise<T>,
): [Updates<T>, refresh: () => void] {
  const [state, setState] = useState<Updates<T> & { subject: object }>({ subject });
  const [refreshes, setRefreshes] = useState(0);
  const wantsUpdates = useRef(isLive);
  wantsUpdates.current = isLive;
  const refresh = (): void => setRefreshes((count) => count + 1);

  useLayoutEffect(() => {
    const outdated = new AbortController();
    const began = performance.now();
    let timer: number | undefined;
    const refreshIfWatched = (): void => {
      if (wantsUpdates.current && !document.hidden) refresh();
    };
    document.addEventListener("visibilitychange", refreshIfWatched, { signal: outdated.signal });

    void Promise.allSettled([load()]).then(([outcome]) => {
      if (outdated.signal.aborted) return;
      setState((before) =>
        outcome.status === "fulfilled"
          ? { subject, shown: { value: outcome.value, at: now() } }
          : {
              subject,
              shown: before.subject === subject ? before.shown : undefined,
              problem: outcome.reason as unknown,
            },
      );
      const restMs = Math.min((performance.now() - began) * REST_FACTOR, MAX_REST_MS);
      timer = window.setTimeout(refreshIfWatched, Math.max(restMs, UPDATE_MS));
    });
    return () => {
      outdated.abort();
      window.clearTimeout(timer);
    };
  }, [subject, refreshes]);

  return [state.subject === subject ? state : {}, refresh];
}
