import { hrefOf } from "../route.ts";
import type { Query, Route } from "../route.ts";
import type { View } from "../page.ts";

export function fieldsOf(submission: Event): Query {
  const fields = new FormData(submission.currentTarget as HTMLFormElement);
  return Object.fromEntries(fields) as Query;
}

/** Text filters, given as labels by parameter name. They live in the address, to be shared. */
export function filterForm({ section, query }: Route, labels: Record<string, string>): View {
  const onSubmit = (event: Event): void => {
    event.preventDefault();
    location.hash = hrefOf(section, {
      state: query.state,
      errorGroup: query.errorGroup,
      ...fieldsOf(event),
    });
  };
  const inputs = Object.entries(labels).map(([name, label]) => (
    <input
      name={name}
      defaultValue={query[name] ?? ""}
      placeholder={label}
      aria-label={label}
      maxLength={512}
      autocapitalize="off"
      autocomplete="off"
      spellcheck={false}
    />
  ));
  return (
    <form class="filters" role="search" onSubmit={onSubmit}>
      {inputs}
      <button>Filter</button>
      {[...Object.keys(labels), "errorGroup"].some((name) => name in query) && (
        <a href={hrefOf(section, { state: query.state })}>Clear</a>
      )}
    </form>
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
    return (
      <a href={href} aria-current={query[name] === value ? "true" : undefined}>
        {label}
      </a>
    );
  });
  return (
    <nav class="choices" aria-label={`Choose the ${name}`}>
      {links}
    </nav>
  );
}
