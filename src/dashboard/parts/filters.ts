import { hrefOf } from "../route.ts";
import type { Query, Route } from "../route.ts";
import { h } from "../view.ts";
import type { View } from "../view.ts";

export function fieldsOf(submission: Event): Query {
  const fields = new FormData(submission.currentTarget as HTMLFormElement);
  return Object.fromEntries(fields) as Query;
}

/** Text filters, given as labels by parameter name. They live in the address, to be shared. */
export function filterForm({ section, query }: Route, labels: Record<string, string>): View {
  const onsubmit = (event: Event): void => {
    event.preventDefault();
    location.hash = hrefOf(section, { state: query.state, ...fieldsOf(event) });
  };
  const inputs = Object.entries(labels).map(([name, label]) =>
    h("input", {
      name,
      value: query[name] ?? "",
      placeholder: label,
      "aria-label": label,
      maxlength: 128,
      autocapitalize: "off",
      autocomplete: "off",
      spellcheck: "false",
    }),
  );
  return h(
    "form",
    { class: "filters", role: "search", onsubmit },
    inputs,
    h("button", {}, "Filter"),
    Object.keys(labels).some((name) => name in query) &&
      h("a", { href: hrefOf(section, { state: query.state }) }, "Clear"),
  );
}

/** A row of links, each for one value of a parameter. No value is the default. */
export function choices(
  { section, query }: Route,
  name: string,
  options: readonly (readonly [label: string, value?: string])[],
): View {
  const links = options.map(([label, value]) => {
    const href = hrefOf(section, { ...query, cursor: undefined, [name]: value });
    return h("a", { href, "aria-current": query[name] === value && "true" }, label);
  });
  return h("nav", { class: "choices", "aria-label": `Choose the ${name}` }, links);
}
