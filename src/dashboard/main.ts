import { Api, hasStatus, messageOf } from "./api.ts";
import { Dashboard } from "./dashboard.ts";
import { signInForm } from "./pages/sign-in.ts";
import type { Session } from "./replies.ts";
import { byId, render } from "./view.ts";

// With the path, as one origin may have the dashboards of several queues.
const TOKEN_KEY = `howdah-token:${location.pathname}`;

async function signIn(token: string): Promise<void> {
  const api = new Api(token);
  try {
    const session = await api.get<Session>("session");
    sessionStorage.setItem(TOKEN_KEY, token);
    new Dashboard(api, session, signOut).start();
  } catch (error) {
    if (hasStatus(error, 401)) signOut("That token is not accepted.");
    else askForToken(messageOf(error));
  }
}

function signOut(reason?: string): void {
  sessionStorage.removeItem(TOKEN_KEY);
  askForToken(reason);
}

let isSigningIn = false;

/** One at a time, or Enter pressed twice would start two dashboards. */
function submit(token: string): void {
  if (isSigningIn) return;
  isSigningIn = true;
  void signIn(token).finally(() => (isSigningIn = false));
}

function askForToken(problem?: string): void {
  document.title = "Sign in · Howdah";
  document.querySelector("dialog")?.close();
  render(byId("app"), signInForm(problem, submit));
  const input = document.querySelector("input");
  input?.focus();
  input?.select();
}

const storedToken = sessionStorage.getItem(TOKEN_KEY);
if (storedToken === null) askForToken();
else submit(storedToken);
