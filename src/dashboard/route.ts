// Routes live in the hash, so that the dashboard works under any path prefix.

export type Query = Readonly<Partial<Record<string, string>>>;

export interface Route {
  /** "jobs" in #/jobs/12?x=y, and empty for the overview. */
  readonly section: string;
  readonly id: string | undefined;
  readonly query: Query;
}

export function currentRoute(): Route {
  const [, path = "", search = ""] = /^#\/?([^?]*)\??(.*)$/.exec(location.hash) ?? [];
  const [section = "", id] = path.split("/").filter(Boolean);
  return { section, id, query: filled(Object.fromEntries(new URLSearchParams(search))) };
}

export function withQuery(path: string, query: Query): string {
  const search = new URLSearchParams(filled(query)).toString();
  return search === "" ? path : `${path}?${search}`;
}

export const hrefOf = (path: string, query: Query = {}): string => withQuery(`#/${path}`, query);

function filled(query: Query): Record<string, string> {
  return Object.fromEntries(
    Object.entries(query).filter((entry): entry is [string, string] => Boolean(entry[1])),
  );
}
