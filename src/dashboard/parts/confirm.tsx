import { render } from "preact";

import type { View } from "../page.ts";
import type { Query } from "../route.ts";

interface Question {
  readonly title: string;
  readonly consequence: string;
  /** The words on the button that agrees. */
  readonly verb: string;
  readonly isHarmless?: boolean;
  readonly fields?: View;
}

/**
 * Asks in a modal dialog, and gives the fields' values if the user agrees. Without fields the focus starts on
 * the way out, so a stray Enter does no harm.
 */
export function confirmed({
  title,
  consequence,
  verb,
  isHarmless,
  fields,
}: Question): Promise<Query | undefined> {
  const dialog = document.body.appendChild(document.createElement("dialog"));
  dialog.setAttribute("aria-labelledby", "question");
  render(
    <form method="dialog">
      <h2 id="question">{title}</h2>
      <p>{consequence}</p>
      {fields}
      <div class="actions">
        <button type="button" autofocus={!fields} onClick={() => dialog.close()}>
          Go back
        </button>
        <button class={isHarmless ? "primary" : "primary danger"} value="yes">
          {verb}
        </button>
      </div>
    </form>,
    dialog,
  );
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.addEventListener("close", () => {
      const answers = Object.fromEntries(
        new FormData(dialog.querySelector("form") ?? undefined),
      ) as Query;
      dialog.remove();
      resolve(dialog.returnValue === "yes" ? answers : undefined);
    });
  });
}
