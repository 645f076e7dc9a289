import { h, render } from "../view.ts";

interface Question {
  readonly title: string;
  readonly consequence: string;
  /** The words on the button that agrees. */
  readonly verb: string;
  readonly isHarmless?: boolean;
}

/** Asks in a modal dialog. The focus starts on the way out, so a stray Enter does no harm. */
export function confirmed({ title, consequence, verb, isHarmless }: Question): Promise<boolean> {
  const dialog = document.body.appendChild(document.createElement("dialog"));
  dialog.setAttribute("aria-labelledby", "question");
  render(dialog, [
    h("h2", { id: "question" }, title),
    h("p", {}, consequence),
    h(
      "div",
      { class: "actions" },
      h("button", { autofocus: true, onclick: () => dialog.close() }, "Go back"),
      h(
        "button",
        { class: isHarmless ? "primary" : "primary danger", onclick: () => dialog.close("yes") },
        verb,
      ),
    ),
  ]);
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.addEventListener("close", () => {
      dialog.remove();
      resolve(dialog.returnValue === "yes");
    });
  });
}
