import { HowdahError } from "../support/errors.ts";
import { defineTask } from "../tasks/define.ts";
import type { TaskOptions } from "../tasks/define.ts";
import { attachDefinition, definitionOf } from "../tasks/definition.ts";
import type { Definition } from "../tasks/definition.ts";
import { activeJobOf } from "../tasks/helpers.ts";
import type { DefinedTask, HandlerServices, JobHelpers, PromiseOrDirect } from "../tasks/types.ts";
import type { Steps, WorkflowHelpers } from "./types.ts";

export interface WorkflowOptions<Input, Payload, Result> extends Omit<
  TaskOptions<Input, Payload, Result>,
  "run"
> {
  /** Runs from the top each time that the workflow goes on. */
  run: (payload: Payload, helpers: WorkflowHelpers) => PromiseOrDirect<Result>;
}

/** Declares a task whose finished steps are stored, and which can wait without holding a slot. */
export function defineWorkflow<Input = unknown, Payload = Input, Result = void>(
  name: string,
  options: WorkflowOptions<Input, Payload, Result>,
): DefinedTask<unknown extends Input ? Payload : Input, Result> {
  const { run } = options;
  function runPass(payload: Payload, helpers: JobHelpers): PromiseOrDirect<Result> {
    // Stand-ins, in a test.
    if ("step" in helpers) return run(payload, helpers as WorkflowHelpers);
    const job = activeJobOf(helpers);
    const { runPass: runOnNode } = (job?.services ?? {}) as Partial<HandlerServices>;
    if (job === undefined || runOnNode === undefined) {
      throw new HowdahError(
        `The workflow "${name}" needs a Howdah node that knows workflows: keep its file off this one.`,
      );
    }
    return runOnNode(job, (step: Steps) => run(payload, { ...helpers, step })) as Promise<Result>;
  }

  const task = defineTask<Input, Payload, Result>(name, {
    ...options,
    run: typeof run === "function" ? runPass : run,
  });
  const definition = definitionOf(task) as Definition;
  return attachDefinition(task, {
    ...definition,
    policy: { ...definition.policy, workflow: true },
  });
}
