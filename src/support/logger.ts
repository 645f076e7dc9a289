export type LogLevel = "error" | "warning" | "info" | "debug";

/** Named as log collectors expect them. */
export interface TraceIds {
  trace_id: string;
  span_id: string;
}

export interface LogScope extends Partial<TraceIds> {
  label?: string;
  workerId?: string;
  taskIdentifier?: string;
  jobId?: string;
}

export type LogMeta = Record<string, unknown>;
export type LogFunction = (level: LogLevel, message: string, meta?: LogMeta) => void;
export type LogFunctionFactory = (scope: Partial<LogScope>) => LogFunction;

/** What Howdah needs of a logger. graphile-worker's own `Logger` fits too. */
export interface LoggerLike {
  scope(additionalScope: Partial<LogScope>): LoggerLike;
  error(message: string, meta?: LogMeta): void;
  warn(message: string, meta?: LogMeta): void;
  info(message: string, meta?: LogMeta): void;
  debug(message: string, meta?: LogMeta): void;
}

/** Sends messages to the function that its factory makes for its scope. */
export class Logger implements LoggerLike {
  readonly #factory: LogFunctionFactory;
  readonly #scope: Partial<LogScope>;
  readonly #log: LogFunction;

  constructor(logFactory: LogFunctionFactory, scope: Partial<LogScope> = {}) {
    this.#factory = logFactory;
    this.#scope = scope;
    this.#log = logFactory(scope);
  }

  scope(additionalScope: Partial<LogScope>): Logger {
    return new Logger(this.#factory, { ...this.#scope, ...additionalScope });
  }

  error(message: string, meta: LogMeta = {}): void {
    this.#log("error", message, meta);
  }

  warn(message: string, meta: LogMeta = {}): void {
    this.#log("warning", message, meta);
  }

  info(message: string, meta: LogMeta = {}): void {
    this.#log("info", message, meta);
  }

  debug(message: string, meta: LogMeta = {}): void {
    this.#log("debug", message, meta);
  }
}

export const METHOD_OF_LEVEL = {
  error: "error",
  warning: "warn",
  info: "info",
  debug: "debug",
} as const satisfies Record<LogLevel, keyof LoggerLike>;

/** Wraps a user's logger so that a fault in it cannot disturb the node. */
export function guardedLogger(logger: LoggerLike): Logger {
  return new Logger((scope) => {
    let scoped: LoggerLike | undefined;
    return (level, message, meta) => {
      try {
        scoped ??= logger.scope(scope);
        scoped[METHOD_OF_LEVEL[level]](message, meta);
      } catch (error) {
        process.emitWarning(`The logger threw an error: ${String(error)}`);
      }
    };
  });
}

export function wantsDebug(): boolean {
  return Boolean(process.env.GRAPHILE_LOGGER_DEBUG || process.env.GRAPHILE_WORKER_DEBUG);
}

/** Plain lines on the console. Debug messages show only if GRAPHILE_LOGGER_DEBUG is set. */
export const consoleLogFactory: LogFunctionFactory = (scope) => (level, message) => {
  if (level === "debug" && !wantsDebug()) return;
  const { label = "core", workerId, taskIdentifier, jobId } = scope;
  const job = taskIdentifier && `${taskIdentifier}${jobId ? `{${jobId}}` : ""}`;
  const detail = [workerId, job].filter(Boolean).join(": ");
  const method = level === "debug" ? "log" : METHOD_OF_LEVEL[level];
  console[method]("[%s%s] %s: %s", label, detail && `(${detail})`, level.toUpperCase(), message);
};
