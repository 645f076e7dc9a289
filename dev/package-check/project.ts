/** A user's project, and what must work in it once Howdah has been installed. */
export interface Project {
  readonly name: string;
  readonly files: Readonly<Record<string, string>>;
  /** Installed with Howdah. */
  readonly packages: readonly string[];
  /** Shell commands, run once. */
  readonly prepare: readonly string[];
  /** Shell commands, run on each Node release, with `$PORT` free and a database of their own. */
  readonly checks: readonly string[];
}
