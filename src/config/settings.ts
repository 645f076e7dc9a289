import { HowdahError, messageOf } from "../support/errors.ts";
import { OPTION_KEYS, OPTIONS, variablesOf } from "./options.ts";
import type { OptionKey, OptionValues } from "./options.ts";

/** The options, checked and with every default filled in. */
export interface Settings extends OptionValues {
  readonly threads: number;
  readonly shutdownTimeout: number;
  readonly gracefulShutdownAbortTimeout: number;
}

/** A value as somebody gave it, and where: "--jobs", "HOWDAH_JOBS", "graphile.config.js:4: …". */
export interface Given {
  readonly value: unknown;
  readonly origin: string;
}

export type Source = (key: OptionKey) => Given | undefined;

export interface Sources {
  /** Flags, or the options of a library call. */
  readonly explicit: Source;
  readonly file?: Source;
  /** graphile-worker's older kind of config file, which everything else beats. */
  readonly legacy?: Source;
  readonly environment?: NodeJS.ProcessEnv;
  readonly defaultThreads?: (concurrency: number) => number;
}

const DEFAULT_ABORT_MS = 5_000;
const DEFAULT_SHUTDOWN_MS = 25_000;

export function resolveSettings(sources: Sources): Settings {
  const { explicit, file, legacy, environment = process.env, defaultThreads = () => 0 } = sources;
  const variable = (names: readonly (string | undefined)[]): Given | undefined => {
    const origin = names.find((name) => name !== undefined && environment[name]);
    return origin === undefined ? undefined : { value: environment[origin], origin };
  };
  const valueOf = (key: OptionKey): unknown => {
    const { parse, fallback, stockVariable } = OPTIONS[key];
    const given = [
      explicit(key),
      variable(variablesOf(key)),
      file?.(key),
      variable([stockVariable]),
      legacy?.(key),
    ].find((each) => each && !isBlank(key, each.value));
    try {
      return given ? parse(given.value) : fallback;
    } catch (error) {
      throw new HowdahError(`${given?.origin ?? key} ${messageOf(error)}.`);
    }
  };

  const values = Object.fromEntries(OPTION_KEYS.map((key) => [key, valueOf(key)])) as OptionValues;
  const abortMs = values.gracefulShutdownAbortTimeout;
  const settings: Settings = {
    ...values,
    threads: values.threads ?? defaultThreads(values.concurrency),
    gracefulShutdownAbortTimeout: abortMs ?? DEFAULT_ABORT_MS,
    // A long wait before the abort signal, set for graphile-worker, is not cut short unasked.
    shutdownTimeout:
      values.shutdownTimeout ?? Math.max(DEFAULT_SHUTDOWN_MS, (abortMs ?? 0) + DEFAULT_ABORT_MS),
  };

  // The default is in every preset that extends graphile-worker's.
  if (
    abortMs !== undefined &&
    abortMs !== DEFAULT_ABORT_MS &&
    abortMs >= settings.shutdownTimeout
  ) {
    throw new HowdahError("gracefulShutdownAbortTimeout must be shorter than shutdownTimeout.");
  }
  if (settings.deadLetter && settings.discardFailed) {
    throw new HowdahError("Pass only one of --dead-letter and --discard-failed.");
  }
  if (settings.minResetLockedInterval > settings.maxResetLockedInterval) {
    throw new HowdahError("minResetLockedInterval must not exceed maxResetLockedInterval.");
  }
  return settings;
}

/** What an unset variable becomes on its way to an option. An empty address must not lead to another queue. */
function isBlank(key: OptionKey, value: unknown): boolean {
  return Number.isNaN(value) || (value === "" && key !== "schema" && key !== "connectionString");
}

/** Reads options from an object with camelCase keys. */
export function objectSource(object: object, originOf: (key: OptionKey) => string): Source {
  return (key) => {
    const value = (object as Partial<Record<OptionKey, unknown>>)[key];
    return value === undefined || value === null ? undefined : { value, origin: originOf(key) };
  };
}

export function hasAdminToken({ adminToken, adminReadOnlyToken }: Settings): boolean {
  return (adminToken ?? adminReadOnlyToken) !== undefined;
}
