import { fieldsOf } from "../parts/filters.ts";
import { brand } from "../parts/frame.ts";
import { h } from "../view.ts";
import type { View } from "../view.ts";

export function signInForm(problem: string | undefined, onToken: (token: string) => void): View {
  const onsubmit = (event: Event): void => {
    event.preventDefault();
    onToken(fieldsOf(event).token?.trim() ?? "");
  };
  return h(
    "main",
    { key: "sign-in", class: "sign-in" },
    h(
      "form",
      { class: "card", method: "post", onsubmit },
      h("h1", {}, brand()),
      h(
        "label",
        {},
        "Token",
        h("input", {
          name: "token",
          type: "password",
          required: true,
          autocomplete: "current-password",
        }),
      ),
      problem && h("p", { role: "alert", class: "bad" }, problem),
      h("button", { class: "primary" }, "Sign in"),
      h(
        "p",
        { class: "muted" },
        ["Use the node’s ", h("code", {}, "HOWDAH_ADMIN_TOKEN"), ", its read-only token, "],
        ["or the one that ", h("code", {}, "howdah dev"), " printed."],
      ),
    ),
  );
}
