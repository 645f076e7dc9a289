// Gathers a preset's hooks and middleware, and runs those named `init`.

import { EventEmitter } from "node:events";
import { isDeepStrictEqual } from "node:util";

import { AsyncHooks, Middleware, orderedApply } from "graphile-config";

import type { SharedOptions } from "../api/options.ts";
import type { Settings } from "../config/settings.ts";
import { NEWEST_REVISION } from "../db/schema-state.ts";
import { Schema } from "../db/schema.ts";
import { messageOf } from "../support/errors.ts";
import type { Logger } from "../support/logger.ts";
import { didYouMean } from "../support/nearest-name.ts";
import { VERSION } from "../support/package.ts";
import type { WorkerEvents } from "./event-types.ts";
import type { CompiledSharedOptions } from "./plugin-types.ts";
import type { ReadPreset } from "./preset.ts";
import { withBuiltInHooks } from "./task-hooks.ts";
import { workerSectionOf } from "./worker-options.ts";

const BREAKING_REVISIONS = [1, 3, 11, 13, 14, 16, 19];
const KNOWN_NAMES = {
  hooks: [
    ...["init", "prebootstrap", "postbootstrap", "premigrate", "postmigrate", "migrationError"],
    ...["loadTaskFromFiles", "startWorker", "stopWorker"],
  ],
  middleware: [
    ...["init", "bootstrap", "migrate"],
    ...["poolGracefulShutdown", "poolForcefulShutdown", "poolWorkerPrematureExit"],
  ],
};

export interface ContextParts {
  readonly options: SharedOptions;
  readonly settings: Settings;
  readonly logger: Logger;
  readonly events: WorkerEvents | undefined;
}

export function pluginContext(
  { resolved, plugins }: ReadPreset,
  parts: ContextParts,
): CompiledSharedOptions {
  const { options, settings, logger, events = new EventEmitter() } = parts;
  const ctx: CompiledSharedOptions = {
    version: VERSION,
    resolvedPreset: {
      ...resolved,
      worker: { ...resolved.worker, ...workerSectionOf(settings), logger },
    },
    ...schemaNames(settings),
    events,
    logger,
    hooks: new AsyncHooks(),
    middleware: new Middleware(),
    maxMigrationNumber: NEWEST_REVISION,
    breakingMigrationNumbers: [...BREAKING_REVISIONS],
    _rawOptions: options,
  };
  if (plugins.length === 0) return ctx;

  const all = withBuiltInHooks(resolved.plugins, settings);
  orderedApply(
    all,
    (plugin) => plugin.worker?.middleware,
    (name, step) => ctx.middleware.register(name, step as never),
  );
  orderedApply(
    all,
    (plugin) => plugin.worker?.hooks,
    (name, hook) => {
      const call = hook as (...given: unknown[]) => unknown;
      // Whatever a hook returns is taken for a promise.
      ctx.hooks.hook(name, ((...event: unknown[]) => onlyPromise(call(ctx, ...event))) as never);
    },
  );
  return ctx;
}

function onlyPromise(value: unknown): unknown {
  return typeof (value as Partial<PromiseLike<unknown>> | null | undefined)?.then === "function"
    ? value
    : undefined;
}

export function schemaNames({
  schema,
}: Settings): Pick<CompiledSharedOptions, "workerSchema" | "escapedWorkerSchema"> {
  return { workerSchema: schema, escapedWorkerSchema: new Schema(schema).quoted };
}

/** Returns the keys of the `worker` section that plugins changed meanwhile. */
export function initialise(ctx: CompiledSharedOptions): object {
  const sectionNow = (): Record<string, unknown> => ({ ...ctx.resolvedPreset.worker });
  const { logger, events } = ctx;
  const before = { ...sectionNow(), fileExtensions: [...ctx.resolvedPreset.worker.fileExtensions] };
  ctx.middleware.runSync("init", { ctx }, () => {
    Promise.resolve(ctx.hooks.process("init")).catch((error: unknown) => {
      ctx.logger.error(`A plugin's init hook failed: ${messageOf(error)}`, { error });
    });
    return ctx;
  });
  const isChanged = ([key, value]: [string, unknown]): boolean => {
    const old: unknown = Reflect.get(before, key);
    return Array.isArray(value) ? !isDeepStrictEqual(value, old) : value !== old;
  };
  return {
    ...Object.fromEntries(Object.entries(sectionNow()).filter(isChanged)),
    ...(ctx.logger !== logger && { logger: ctx.logger }),
    ...(ctx.events !== events && { events: ctx.events }),
  };
}

/** A warning for each hook or middleware that nothing will call. */
export function unknownHooks({ plugins }: ReadPreset): string[] {
  return plugins.flatMap(({ name, worker }) =>
    (["hooks", "middleware"] as const).flatMap((kind) =>
      Object.keys(worker?.[kind] ?? {})
        .filter((key) => !KNOWN_NAMES[kind].includes(key))
        .map(
          (key) =>
            `The plugin "${name}" has worker.${kind}.${key}, which is never called.${didYouMean(key, KNOWN_NAMES[kind])}`,
        ),
    ),
  );
}

export function hasHook({ plugins }: ReadPreset, name: keyof GraphileConfig.WorkerHooks): boolean {
  return plugins.some(({ worker }) => worker?.hooks?.[name]);
}
