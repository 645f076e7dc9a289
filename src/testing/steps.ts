// Steps without a database: each runs at once, no sleep takes time, and children run in this process.

import type { PoolClient } from "pg";

import type { WithPgClient } from "../db/clients.ts";
import { HowdahError, messageOf } from "../support/errors.ts";
import { ChildFailedError } from "../workflows/errors.ts";
import { decodeValue, encodeValue, StepNames } from "../workflows/limits.ts";
import type { Steps } from "../workflows/types.ts";

export interface StepStandIns {
  /** By a step's name: its value, in place of its work, its children or its signal. */
  steps?: Record<string, unknown>;
}

interface Parts extends StepStandIns {
  readonly withPgClient: WithPgClient;
  readonly runChild: (task: (payload: never) => unknown, payload: unknown) => Promise<unknown>;
}

export function immediateSteps({ steps = {}, withPgClient, runChild }: Parts): Steps {
  const names = new StepNames();
  let lastChildId = 1;
  const stored = async (name: string, value: unknown): Promise<unknown> =>
    decodeValue(encodeValue(name, await value));
  const take = async (name: string, work: () => unknown): Promise<unknown> => {
    names.claim(name);
    return await (Object.hasOwn(steps, name) ? stored(name, steps[name]) : work());
  };
  const child = (name: string, task: unknown, payload: unknown): Promise<unknown> => {
    if (typeof task !== "function") {
      throw new HowdahError(
        `The step "${name}" has only the name of its task: give runHandler its value in steps.`,
      );
    }
    const id = String(++lastChildId);
    return stored(name, runChild(task as (payload: never) => unknown, payload)).catch(
      (error: unknown) => {
        throw new ChildFailedError(name, { id, outcome: "failed", error: messageOf(error) });
      },
    );
  };
  const all = {
    run: (name: string, work: () => unknown) => take(name, () => stored(name, work())),
    transaction: (name: string, work: (client: PoolClient) => unknown) =>
      take(name, () => withPgClient((client) => stored(name, work(client)))),
    call: (name: string, task: unknown, payload: unknown) =>
      take(name, () => child(name, task, payload)),
    map: (name: string, task: unknown, payloads: unknown[], spec?: { settle?: boolean }) =>
      take(name, () => {
        const children = payloads.map((payload) => child(name, task, payload));
        return spec?.settle ? Promise.allSettled(children) : Promise.all(children);
      }),
    sleep: (name: string) => take(name, () => undefined),
    waitForSignal: (name: string, options?: { timeout?: unknown }) =>
      take(name, () => {
        if (options?.timeout !== undefined) return undefined;
        throw new HowdahError(
          `The step "${name}" would wait for ever: give runHandler its signal in steps.`,
        );
      }),
  };
  return all as unknown as Steps;
}
