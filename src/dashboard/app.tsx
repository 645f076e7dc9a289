import { useLayoutEffect, useState } from "preact/hooks";

import { Api, hasStatus, messageOf } from "./api.ts";
import { Dashboard } from "./dashboard.tsx";
import type { View } from "./page.ts";
import { SignIn } from "./pages/sign-in.tsx";
import { loading } from "./parts/frame.tsx";
import type { Session } from "./replies.ts";

// With the path, as one origin may have the dashboards of several queues.
const TOKEN_KEY = `howdah-token:${location.pathname}`;

type State = { api: Api; session: Session } | { problem: string | undefined } | "starting";

/** Asks for a token, and then shows the dashboard. */
export function App(): View {
  const [state, setState] = useState<State>("starting");

  function signOut(problem?: string): void {
    sessionStorage.removeItem(TOKEN_KEY);
    document.querySelector("dialog")?.close();
    setState({ problem });
  }

  async function signIn(token: string): Promise<void> {
    const api = new Api(token);
    try {
      const session = await api.get<Session>("session");
      sessionStorage.setItem(TOKEN_KEY, token);
      setState({ api, session });
    } catch (error) {
      if (hasStatus(error, 401)) signOut("That token is not accepted.");
      else setState({ problem: messageOf(error) });
    }
  }

  useLayoutEffect(() => {
    const token = sessionStorage.getItem(TOKEN_KEY);
    if (token === null) signOut();
    else void signIn(token);
  }, []);

  if (state === "starting") return loading();
  if ("api" in state) return <Dashboard {...state} onSignOut={signOut} />;
  return <SignIn problem={state.problem} onToken={(token) => void signIn(token)} />;
}
