import { nearestName } from "../support/nearest-name.ts";
import * as values from "./values.ts";

export interface Option<T> {
  readonly parse: values.Parser<T>;
  readonly fallback: T;
  readonly help: string;
  /** As commander reads it. A `--no-` flag turns its option off, unless the key begins with `no`. */
  readonly flag?: string;
  /** graphile-worker's variable. As there, it only replaces the default: a config file beats it. */
  readonly stockVariable?: string;
  /** How `--help` words the default, where the value does not say it. */
  readonly shownDefault?: string;
}

type Definition<T> = Omit<Option<T>, "fallback">;

function option<T>(fallback: T, definition: Definition<T>): Option<T> {
  return { ...definition, fallback };
}

function optional<T>(definition: Definition<T>): Option<T | undefined> {
  return { ...definition, fallback: undefined };
}

/** Every plain-valued option. Flags, variables, config keys, checks and `--help` all come from here. */
export const OPTIONS = {
  connectionString: optional({
    flag: "-c, --connection <url>",
    stockVariable: "DATABASE_URL",
    // An empty one leaves it to the PG* variables.
    parse: (url) => (url === "" ? undefined : values.connectionUrl(url)),
    help: "the PostgreSQL database",
    shownDefault: "DATABASE_URL, or the PG* variables",
  }),
  schema: option("graphile_worker", {
    flag: "-s, --schema <name>",
    stockVariable: "GRAPHILE_WORKER_SCHEMA",
    parse: values.schemaName,
    help: "the schema that holds the queue",
  }),
  taskDirectory: option("tasks", {
    flag: "--tasks <path>",
    parse: values.text,
    help: "the task folder, or one file that exports many tasks",
    shownDefault: "./tasks",
  }),
  fileExtensions: option<readonly string[]>([".js", ".cjs", ".mjs", ".ts", ".cts", ".mts"], {
    parse: values.extensions,
    help: "the task files to load as modules, in order of preference",
  }),
  executableTasks: option(true, {
    parse: values.boolean,
    help: "run the task folder's executable files as tasks",
  }),
  crontabFile: optional({
    flag: "--crontab <path>",
    parse: values.text,
    help: "the crontab",
    shownDefault: "./crontab, if there is one",
  }),
  watch: option(false, {
    flag: "-w, --watch",
    parse: values.boolean,
    help: "reload the tasks and the crontab when they change",
  }),
  concurrency: option(1, {
    flag: "-j, --jobs <count>",
    parse: values.integer(1, 100_000),
    help: "how many jobs run at once, over all threads",
  }),
  threads: optional({
    flag: "--threads <count>",
    parse: values.integer(0, 1_024),
    help: "worker threads; 0 runs handlers inline",
    shownDefault: "the lesser of --jobs and the CPUs; 0 in the library",
  }),
  threadMemory: optional({
    flag: "--thread-memory <size>",
    parse: values.megabytes,
    help: "the heap limit of each thread",
    shownDefault: "Node's own",
  }),
  maxPoolSize: option(10, {
    flag: "-m, --max-pool-size <count>",
    parse: values.integer(1, 10_000),
    help: "most connections for handlers, over all threads",
  }),
  pollInterval: option(2_000, {
    flag: "--poll-interval <time>",
    parse: values.duration(1),
    help: "how often to look for jobs that no notification announced",
    shownDefault: "2s",
  }),
  jobTimeout: optional({
    flag: "--job-timeout <time>",
    parse: values.duration(1),
    help: "the longest run of one job",
    shownDefault: "none",
  }),
  leaseTimeout: option(15_000, {
    flag: "--lease-timeout <time>",
    parse: values.duration(500),
    help: "the silence after which this node counts as dead",
    shownDefault: "15s",
  }),
  shutdownTimeout: optional({
    flag: "--shutdown-timeout <time>",
    parse: values.duration(100),
    help: "the longest shutdown",
    shownDefault: "25s",
  }),
  gracefulShutdownAbortTimeout: optional({
    parse: values.duration(0),
    help: "how long into a shutdown running jobs get their abort signal",
    shownDefault: "5s",
  }),
  deadLetter: option(false, {
    flag: "--dead-letter",
    parse: values.boolean,
    help: "move jobs that failed for good to howdah_dead_letters",
  }),
  discardFailed: option(false, {
    flag: "--discard-failed",
    parse: values.boolean,
    help: "delete jobs that failed for good",
  }),
  keepCompleted: optional({
    flag: "--keep-completed <time>",
    parse: values.period,
    help: "keep finished jobs and their results for this long",
    shownDefault: "off",
  }),
  setup: optional({
    flag: "--setup <path>",
    parse: values.text,
    help: "a module that makes helpers.context, once in each thread",
    shownDefault: "none",
  }),
  plugins: option<readonly (string | object)[]>([], {
    flag: "--plugins <paths>",
    parse: values.modules,
    help: "plugin modules, separated by commas",
    shownDefault: "none",
  }),
  tracing: option(false, {
    flag: "--tracing",
    parse: values.boolean,
    help: "make OpenTelemetry spans, through the application's SDK",
  }),
  traceLinks: option(false, {
    flag: "--trace-links",
    parse: values.boolean,
    help: "as --tracing, but each job begins a trace of its own, linked to its add",
  }),
  redis: optional({
    flag: "--redis <url>",
    parse: values.redisUrl,
    help: "keep rate limits in Redis",
    shownDefault: "in PostgreSQL",
  }),
  listenConnection: optional({
    flag: "--listen-connection <url>",
    parse: values.connectionUrl,
    help: "a direct connection for LISTEN, behind a pooler",
    shownDefault: "the main one",
  }),
  http: optional({
    flag: "--http <host:port>",
    parse: values.address,
    help: "serve /healthz, /readyz and /metrics",
    shownDefault: "off",
  }),
  adminToken: optional({
    parse: values.token,
    help: "with --http, also serve the API and the dashboard to whoever has this token",
    shownDefault: "none",
  }),
  adminReadOnlyToken: optional({
    parse: values.token,
    help: "a second token, which may only read",
    shownDefault: "none",
  }),
  noPreparedStatements: option(false, {
    flag: "--no-prepared-statements",
    parse: values.boolean,
    help: "use no named statements, for a pooler that lacks them",
  }),
  noMigrate: option(false, {
    flag: "--no-migrate",
    parse: values.boolean,
    help: "only check the schema, and fail if it is not up to date",
  }),
  noHandleSignals: option(false, {
    parse: values.boolean,
    help: "leave SIGTERM and SIGINT to the application",
  }),
  useNodeTime: option(false, {
    parse: values.boolean,
    help: "judge run_at by this process's clock, not the database's",
  }),
  minResetLockedInterval: option(8 * 60_000, {
    parse: values.duration(1),
    help: "the least time between sweeps for graphile-worker's abandoned locks",
    shownDefault: "8m",
  }),
  maxResetLockedInterval: option(10 * 60_000, {
    parse: values.duration(1),
    help: "the most time between those sweeps",
    shownDefault: "10m",
  }),
};

export type OptionKey = keyof typeof OPTIONS;
export type OptionValues = { readonly [Key in OptionKey]: (typeof OPTIONS)[Key]["fallback"] };

export const OPTION_KEYS = Object.keys(OPTIONS) as OptionKey[];

export function longFlagOf(key: OptionKey): string | undefined {
  return OPTIONS[key].flag?.match(/--[\w-]+/)?.[0];
}

/** An option's variables: one named after its flag, and one after its key if that differs. */
export function variablesOf(key: OptionKey): string[] {
  const names = [longFlagOf(key)?.slice(2) ?? [], key.replace(/[A-Z]/g, "-$&")].flat();
  return [...new Set(names.map((name) => `HOWDAH_${name.replaceAll("-", "_").toUpperCase()}`))];
}

export function defaultInWords(key: OptionKey): string | undefined {
  const { shownDefault, fallback } = OPTIONS[key];
  if (shownDefault !== undefined || fallback === false) return shownDefault;
  // eslint-disable-next-line @typescript-eslint/no-base-to-string -- objects have a shownDefault
  return String(fallback);
}

/** Only near misses: Kubernetes sets HOWDAH_PORT and the like for a Service named howdah. */
export function misspeltVariables(environment: NodeJS.ProcessEnv): string[] {
  const known = ["HOWDAH_CONFIG", ...OPTION_KEYS.flatMap(variablesOf)];
  const unprefixed = (name: string): string => name.slice("HOWDAH_".length);
  return Object.keys(environment)
    .filter((name) => name.startsWith("HOWDAH_") && !known.includes(name))
    .flatMap((name) => {
      const meant = nearestName(unprefixed(name), known.map(unprefixed));
      return meant ? `The variable ${name} means nothing. Did you mean HOWDAH_${meant}?` : [];
    });
}
