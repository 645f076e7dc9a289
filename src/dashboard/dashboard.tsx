import { useLayoutEffect, useRef, useState } from "preact/hooks";

import { hasStatus, messageOf } from "./api.ts";
import type { Api } from "./api.ts";
import type { Change, View } from "./page.ts";
import { pageFor, SECTIONS } from "./pages/index.ts";
import { loading, problemBanner, topBar } from "./parts/frame.tsx";
import { NoticeRegion } from "./parts/notice.tsx";
import type { Notice } from "./parts/notice.tsx";
import type { Session } from "./replies.ts";
import { currentRoute } from "./route.ts";
import type { Route } from "./route.ts";
import { useUpdates } from "./use-updates.ts";

interface Props {
  readonly api: Api;
  readonly session: Session;
  readonly onSignOut: (reason?: string) => void;
}

/** The signed-in dashboard: shows the page that the address names, and keeps it up to date. */
export function Dashboard({ api, session, onSignOut }: Props): View {
  const route = useRoute();
  const page = pageFor(route);
  const [isLive, setLive] = useState(true);
  const [notice, setNotice] = useState<Notice>();
  const isChanging = useRef(false);
  const [{ shown, problem }, refresh] = useUpdates(route, isLive, () =>
    page.content({
      ...route,
      api,
      perform: session.readOnly ? undefined : (change) => void perform(change),
    }),
  );

  /** One at a time, so that a double click acts once. */
  async function perform(change: Change): Promise<void> {
    if (isChanging.current) return;
    isChanging.current = true;
    try {
      const message = await change();
      if (message !== undefined) setNotice({ message, outcome: "done" });
    } catch (error) {
      setNotice({ message: messageOf(error), outcome: "failed" });
    }
    isChanging.current = false;
    refresh();
  }

  useLayoutEffect(() => {
    if (hasStatus(problem, 401)) onSignOut("The token is no longer accepted.");
  }, [problem]);

  const hasProblem = problem !== undefined;
  return (
    <>
      {topBar({
        sections: [...SECTIONS].map(([path, { title }]) => ({
          path,
          title: title(route),
          isCurrent: path === route.section,
        })),
        session,
        isLive,
        hasProblem,
        onToggleLive() {
          setLive(!isLive);
          if (!isLive) refresh();
        },
        onSignOut: () => onSignOut(),
      })}
      <main key={`${route.section}/${route.id ?? ""}`}>
        <div class="page-head">
          <h1 tabIndex={-1}>{page.title(route)}</h1>
          {page.controls?.(route)}
        </div>
        {hasProblem && problemBanner(problem, shown?.at, refresh)}
        {shown ? (
          <div class={hasProblem ? "content stale" : "content"}>{shown.value}</div>
        ) : (
          !hasProblem && loading()
        )}
      </main>
      <NoticeRegion notice={notice} />
    </>
  );
}

function useRoute(): Route {
  const [route, setRoute] = useState(currentRoute);
  useLayoutEffect(() => {
    const follow = (): void => setRoute(currentRoute());
    window.addEventListener("hashchange", follow);
    return () => window.removeEventListener("hashchange", follow);
  }, []);
  useLayoutEffect(() => {
    document.title = `${pageFor(route).title(route)} · Howdah`;
    // After Back, the filters must show the address's values and not what was typed.
    for (const form of document.forms) form.reset();
    if (document.activeElement === document.body) focusHeading();
  }, [route]);
  useLayoutEffect(focusHeading, [route.section, route.id]);
  return route;
}

function focusHeading(): void {
  document.querySelector("h1")?.focus({ preventScroll: true });
  window.scrollTo(0, 0);
}
