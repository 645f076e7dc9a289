import type { Queryable } from "../../db/database.ts";
import { publishPolicies } from "../../db/upkeep.ts";
import type { Service } from "../../support/service.ts";
import type { NodeContext } from "../context.ts";
import type { TaskCatalog } from "../task-catalog.ts";
import { chore } from "./chore.ts";

const REPUBLISH_MS = 30_000;

export interface PolicyPublisher extends Service {
  publish(): Promise<number>;
}

/** Publishes the tasks' defaults again and again, so that a rollback takes effect when the newer nodes go. */
export function policyPublisher(
  context: NodeContext,
  db: Queryable,
  catalog: TaskCatalog,
): PolicyPublisher {
  const publish = async (): Promise<number> => {
    const policies = Object.fromEntries(catalog.tasks.map(({ name, policy }) => [name, policy]));
    await publishPolicies(db, context.identity.id, policies);
    return REPUBLISH_MS;
  };
  const loop = chore("publish the tasks' defaults", context, publish);
  return { publish, start: async () => loop.start(await publish()), stop: () => loop.stop() };
}
