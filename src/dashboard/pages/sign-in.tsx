import { useLayoutEffect, useRef } from "preact/hooks";

import { fieldsOf } from "../parts/filters.tsx";
import { brand } from "../parts/frame.tsx";
import type { View } from "../page.ts";

interface Props {
  readonly problem: string | undefined;
  readonly onToken: (token: string) => void;
}

export function SignIn({ problem, onToken }: Props): View {
  const input = useRef<HTMLInputElement>(null);
  useLayoutEffect(() => {
    document.title = "Sign in · Howdah";
    input.current?.focus();
    input.current?.select();
  });
  const onSubmit = (event: Event): void => {
    event.preventDefault();
    onToken(fieldsOf(event).token?.trim() ?? "");
  };
  return (
    <main key="sign-in" class="sign-in">
      <form class="card" method="post" onSubmit={onSubmit}>
        <h1>{brand()}</h1>
        <label>
          Token
          <input
            ref={input}
            name="token"
            type="password"
            required
            autocomplete="current-password"
          />
        </label>
        {problem && (
          <p role="alert" class="bad">
            {problem}
          </p>
        )}
        <button class="primary">Sign in</button>
        <p class="muted">
          {"Use the node’s "}
          <code>HOWDAH_ADMIN_TOKEN</code>
          {", its read-only token, "}
          {"or the one that "}
          <code>howdah dev</code>
          {" printed."}
        </p>
      </form>
    </main>
  );
}
