import { deferred } from "../../support/deferred.ts";
import type { TaskInfo } from "../../tasks/policy.ts";
import type { Crew, Executor } from "./executor.ts";

/** One version of the tasks, from which crews of any size can be made. */
export type CrewMaker = (purpose: "regular" | "spare") => Crew;

/** Keeps one crew at work, and the retiring and spare ones until they have gone. */
export class Workforce {
  readonly #prepare: () => Promise<CrewMaker>;
  readonly #employ: (executor: Executor) => () => void;
  readonly #crews = new Set<Crew>();
  #current: { makeCrew: CrewMaker; retire: () => void } | undefined;
  #isStopped = false;

  /** `employ` puts an executor to work, and returns a function that retires it. */
  constructor(prepare: () => Promise<CrewMaker>, employ: (executor: Executor) => () => void) {
    this.#prepare = prepare;
    this.#employ = employ;
  }

  /**
   * Loads the tasks as they are now. The crew before finishes its jobs and
   * goes; if the tasks will not load, it stays.
   */
  async load(): Promise<TaskInfo[]> {
    const makeCrew = await this.#prepare();
    const crew = this.#hire(makeCrew("regular"));
    const retirements = new Map<Executor, () => void>();
    const retire = (): void => {
      this.#retire(crew);
      for (const retireExecutor of retirements.values()) retireExecutor();
    };
    try {
      const tasks = await crew.start((executor) => {
        for (const [old] of retirements) if (!old.isUsable) retirements.delete(old);
        retirements.set(executor, this.#employ(executor));
      });
      this.#current?.retire();
      this.#current = { makeCrew, retire };
      return tasks;
    } catch (error) {
      retire();
      throw error;
    }
  }

  async spareExecutor(): Promise<Executor> {
    if (this.#current === undefined) throw new Error("No tasks are loaded");
    const crew = this.#hire(this.#current.makeCrew("spare"));
    const ready = deferred<Executor>();
    try {
      await crew.start(ready.resolve);
      return await ready.promise;
    } finally {
      this.#retire(crew);
    }
  }

  async stop(withinMs: number): Promise<void> {
    this.#isStopped = true;
    await Promise.all([...this.#crews].map((crew) => crew.stop(withinMs)));
  }

  #hire(crew: Crew): Crew {
    if (this.#isStopped) throw new Error("The node has stopped");
    this.#crews.add(crew);
    return crew;
  }

  #retire(crew: Crew): void {
    void crew.retire().then(() => this.#crews.delete(crew));
  }
}
