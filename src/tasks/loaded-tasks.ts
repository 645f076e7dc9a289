import { resolve } from "node:path";

import { HowdahError, messageOf } from "../support/errors.ts";
import type { Logger } from "../support/logger.ts";
import { defaultExport, ModuleLoader } from "../support/modules.ts";
import type { Attempt } from "./outcome.ts";
import { definitionOf } from "./definition.ts";
import { intercept, loadPlugins } from "./plugins.ts";
import { handlingOf } from "./policy.ts";
import type { HandlingSettings, TaskInfo } from "./policy.ts";
import type { Handler, Handlers } from "./types.ts";

/** A task as a thread runs it. */
export interface Runnable {
  readonly handler: Handler;
  readonly backoff: Attempt["backoff"];
  /** How long the history keeps its jobs. */
  readonly keepMs: number;
  readonly isWorkflow?: true;
}

/** All of the user's code that one thread, or the main one, runs jobs with. */
export interface LoadedTasks {
  readonly tasks: ReadonlyMap<string, Runnable>;
  readonly infos: TaskInfo[];
  readonly hasTimeouts: boolean;
  readonly context: unknown;
  /** Disposes of a context that the setup module made. It never rejects. */
  close(): Promise<void>;
}

export interface TaskSettings extends HandlingSettings {
  readonly setup: string | undefined;
  readonly plugins: readonly (string | object)[];
}

type Closable = Pick<LoadedTasks, "context" | "close">;

/** `context` is the application's own, for handlers that run inline. */
export async function prepareTasks(
  handlers: Handlers,
  settings: TaskSettings,
  logger: Logger,
  context?: unknown,
): Promise<LoadedTasks> {
  const loader = new ModuleLoader();
  const plugins = await loadPlugins(settings.plugins, loader);
  const tasks = new Map<string, Runnable>();
  const infos: TaskInfo[] = [];
  for (const [name, handler] of handlers) {
    const definition = definitionOf(handler);
    if (definition && definition.name !== name) {
      throw new HowdahError(
        `The task "${name}" is defined as "${definition.name}". Its name in defineTask must be ` +
          "that of its file, or its key in the task list.",
      );
    }
    const policy = definition?.policy ?? null;
    infos.push({ name, policy });
    tasks.set(name, {
      handler: intercept(handler, plugins),
      backoff: definition?.backoff ?? policy?.backoff,
      keepMs: handlingOf(policy, settings).keepMs,
      isWorkflow: policy?.workflow,
    });
  }
  const closable = settings.setup
    ? await makeContext(resolve(settings.setup), loader, logger)
    : { context, close: () => Promise.resolve() };
  const hasTimeouts = infos.some(
    ({ policy }) => handlingOf(policy, settings).timeoutMs !== undefined,
  );
  return { tasks, infos, hasTimeouts, ...closable };
}

async function makeContext(path: string, loader: ModuleLoader, logger: Logger): Promise<Closable> {
  const module = await loader.load(path, "setup module");
  const setUp = defaultExport(module) as ((tools: { logger: Logger }) => unknown) | undefined;
  if (typeof setUp !== "function") {
    throw new HowdahError(`The setup module ${path} must export a function as its default.`);
  }
  let context: unknown;
  try {
    context = await setUp({ logger });
  } catch (error) {
    throw new HowdahError(`The setup module ${path} failed: ${messageOf(error)}`, { cause: error });
  }

  // Node may not see a CommonJS module's named exports, but they hang on its function.
  const teardown = teardownOf(module) ?? teardownOf(setUp) ?? dispose;
  let closing: Promise<void> | undefined;
  const close = async (): Promise<void> => {
    try {
      await teardown(context);
    } catch (error) {
      logger.error(`Cannot dispose of the context: ${messageOf(error)}`);
    }
  };
  return { context, close: () => (closing ??= close()) };
}

function teardownOf(exports: unknown): typeof dispose | undefined {
  return (exports as { teardown?: typeof dispose }).teardown;
}

async function dispose(context: unknown): Promise<void> {
  const disposable = Object(context) as Partial<AsyncDisposable & Disposable>;
  if (disposable[Symbol.asyncDispose]) await disposable[Symbol.asyncDispose]?.();
  else disposable[Symbol.dispose]?.();
}
