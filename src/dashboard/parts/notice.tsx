import { useLayoutEffect, useState } from "preact/hooks";

import type { View } from "../page.ts";

const SHOWN_MS = { done: 5_000, failed: 15_000 };

export interface Notice {
  readonly message: string;
  readonly outcome: keyof typeof SHOWN_MS;
}

/** Tells how a change went, in a live region so that screen readers say it too. */
export function NoticeRegion({ notice }: { notice: Notice | undefined }): View {
  const [expired, setExpired] = useState<Notice>();
  useLayoutEffect(() => {
    const timer = notice && window.setTimeout(() => setExpired(notice), SHOWN_MS[notice.outcome]);
    return () => window.clearTimeout(timer);
  }, [notice]);
  return (
    <div id="notice" role="status">
      {notice && notice !== expired && <p class={notice.outcome}>{notice.message}</p>}
    </div>
  );
}
