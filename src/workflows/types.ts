import type { PoolClient } from "pg";

import type { Duration } from "../config/values.ts";
import type {
  DefinedTask,
  JobHelpers,
  PayloadOf,
  PromiseOrDirect,
  TaskRef,
  TaskSpec,
} from "../tasks/types.ts";

/** A value after its trip through JSON. */
export type Stored<Value> = Value extends { toJSON(): infer Json }
  ? Json
  : Value extends object
    ? { [Key in keyof Value]: Stored<Value[Key]> }
    : Value;

export type ResultOf<Ref> = Ref extends DefinedTask<never, infer Result> ? Stored<Result> : unknown;

export type ChildSpec = Omit<TaskSpec, "client">;

/** Each step has a name of its own within its workflow. A finished one gives its stored value. */
export interface Steps {
  /** Runs `work` until it has succeeded once. */
  run: <Value>(name: string, work: () => PromiseOrDirect<Value>) => Promise<Stored<Value>>;
  /** The same in one transaction with the step's record, so that its writes happen exactly once. */
  transaction: <Value>(
    name: string,
    work: (client: PoolClient) => PromiseOrDirect<Value>,
  ) => Promise<Stored<Value>>;
  /** Adds a job, and gives its result. Rejects with a ChildFailedError. */
  call: <Ref extends TaskRef = string>(
    name: string,
    task: Ref,
    payload: PayloadOf<Ref>,
    spec?: ChildSpec,
  ) => Promise<ResultOf<Ref>>;
  /** Adds a job for each payload, and gives their results in order. */
  map: {
    <Ref extends TaskRef = string>(
      name: string,
      task: Ref,
      payloads: readonly PayloadOf<Ref>[],
      spec: ChildSpec & { settle: true },
    ): Promise<PromiseSettledResult<ResultOf<Ref>>[]>;
    <Ref extends TaskRef = string>(
      name: string,
      task: Ref,
      payloads: readonly PayloadOf<Ref>[],
      spec?: ChildSpec & { settle?: false },
    ): Promise<ResultOf<Ref>[]>;
  };
  sleep: (name: string, time: Duration | Date) => Promise<void>;
  /** Gives the payload of the oldest signal that is named `signal`, or else as the step is; undefined on a timeout. */
  waitForSignal: <Payload = unknown>(
    name: string,
    options?: { timeout?: Duration; signal?: string },
  ) => Promise<Payload | undefined>;
}

export interface WorkflowHelpers extends JobHelpers {
  step: Steps;
}
