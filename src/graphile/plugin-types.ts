// What a graphile-worker plugin can hook into, under the names that plugins already use.

import type { Stats } from "node:fs";

import type {
  AsyncHooks,
  Middleware,
  MiddlewareHandlers,
  CallbackOrDescriptor,
} from "graphile-config";
import type { PoolClient } from "pg";

import type { SharedOptions } from "../api/options.ts";
import type { WithPgClient } from "../db/clients.ts";
import type { Logger, LoggerLike } from "../support/logger.ts";
import type { PromiseOrDirect, Task, TaskList } from "../tasks/types.ts";
import type { Worker, WorkerEvents, WorkerPool } from "./event-types.ts";
import type { WorkerSection } from "./worker-options.ts";

export interface WorkerPluginBaseContext {
  version: string;
  resolvedPreset: GraphileConfig.ResolvedPreset & {
    worker: WorkerSection & { logger: LoggerLike };
  };
  workerSchema: string;
  escapedWorkerSchema: string;
  events: WorkerEvents;
  logger: Logger;
}

export interface WorkerPluginContext extends WorkerPluginBaseContext {
  hooks: AsyncHooks<GraphileConfig.WorkerHooks>;
  middleware: Middleware<GraphileConfig.WorkerMiddleware>;
  maxMigrationNumber: number;
  breakingMigrationNumbers: number[];
}

export interface CompiledSharedOptions<
  Options extends SharedOptions = SharedOptions,
> extends WorkerPluginContext {
  _rawOptions: Options;
}

export interface FileDetails {
  fullPath: string;
  stats: Stats;
  /** The file's name up to its first dot, and from there. */
  baseName: string;
  extension: string;
}

type Hooks = {
  [Name in keyof GraphileConfig.WorkerHooks]?: CallbackOrDescriptor<
    (
      ctx: WorkerPluginContext,
      ...event: Parameters<GraphileConfig.WorkerHooks[Name]>
    ) => PromiseOrDirect<void>
  >;
};

/* eslint-disable @typescript-eslint/no-namespace -- the names that plugins already use */
declare global {
  namespace GraphileWorker {
    interface InitEvent {
      ctx: WorkerPluginBaseContext;
    }
    interface MigrateEvent {
      ctx: WorkerPluginContext;
      client: PoolClient;
      /** As `server_version_num` gives it. */
      readonly postgresVersion: number;
      /** The same object for all hooks of one migration. */
      readonly scratchpad: Record<string, unknown>;
    }
    // eslint-disable-next-line @typescript-eslint/no-empty-object-type -- plugins may extend either
    interface BootstrapEvent extends MigrateEvent {}
    interface PoolGracefulShutdownEvent {
      ctx: WorkerPluginContext;
      workerPool: WorkerPool;
      message: string;
    }
    // eslint-disable-next-line @typescript-eslint/no-empty-object-type -- plugins may extend either
    interface PoolForcefulShutdownEvent extends PoolGracefulShutdownEvent {}
    interface PoolWorkerPrematureExitEvent {
      ctx: WorkerPluginContext;
      workerPool: WorkerPool;
      worker: Worker;
      replaceWithNewWorker(): void;
    }
  }

  namespace GraphileConfig {
    interface Plugin {
      worker?: { middleware?: MiddlewareHandlers<WorkerMiddleware>; hooks?: Hooks };
    }
    interface WorkerMiddleware {
      init(event: GraphileWorker.InitEvent): CompiledSharedOptions;
      bootstrap(event: GraphileWorker.BootstrapEvent): PromiseOrDirect<void>;
      migrate(event: GraphileWorker.MigrateEvent): PromiseOrDirect<void>;
      poolGracefulShutdown(
        event: GraphileWorker.PoolGracefulShutdownEvent,
      ): ReturnType<WorkerPool["gracefulShutdown"]>;
      poolForcefulShutdown(
        event: GraphileWorker.PoolForcefulShutdownEvent,
      ): ReturnType<WorkerPool["forcefulShutdown"]>;
      poolWorkerPrematureExit(event: GraphileWorker.PoolWorkerPrematureExitEvent): void;
    }
    interface WorkerHooks {
      init(): void;
      prebootstrap(event: GraphileWorker.MigrateEvent): PromiseOrDirect<void>;
      postbootstrap(event: GraphileWorker.MigrateEvent): PromiseOrDirect<void>;
      premigrate(event: GraphileWorker.MigrateEvent): PromiseOrDirect<void>;
      postmigrate(event: GraphileWorker.MigrateEvent): PromiseOrDirect<void>;
      migrationError(event: GraphileWorker.MigrateEvent & { error: Error }): PromiseOrDirect<void>;
      loadTaskFromFiles(event: {
        /** Set by the first plugin that can load one of the files. */
        handler?: Task;
        readonly taskIdentifier: string;
        readonly fileDetailsList: readonly FileDetails[];
      }): PromiseOrDirect<void>;
      startWorker(event: {
        readonly worker: Worker;
        /** For the first lease. */
        flagsToSkip: null | string[];
        readonly tasks: TaskList;
        readonly withPgClient: WithPgClient;
      }): PromiseOrDirect<void>;
      stopWorker(event: {
        readonly worker: Worker;
        readonly withPgClient: WithPgClient;
      }): PromiseOrDirect<void>;
    }
  }
}
