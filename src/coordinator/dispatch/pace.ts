/** How much of the past counts. */
const MEMORY_MS = 100;

/**
 * How fast the node gets through jobs while some are waiting. For very short jobs that is set by the
 * coordinator's own work and by the rest of the machine, which handlers' durations do not show.
 */
export class Pace {
  #jobs = 0;
  #ms = 0;
  #endedSince = 0;
  #waitingSince: number | undefined;

  get jobsPerMs(): number | undefined {
    return this.#jobs > 0 && this.#ms > 0 ? this.#jobs / this.#ms : undefined;
  }

  jobEnded(): void {
    this.#endedSince += 1;
  }

  update(now: number, areJobsWaiting: boolean): void {
    if (this.#waitingSince !== undefined) {
      const ms = now - this.#waitingSince;
      const kept = Math.exp(-ms / MEMORY_MS);
      this.#jobs = this.#jobs * kept + this.#endedSince;
      this.#ms = this.#ms * kept + ms;
    }
    this.#endedSince = 0;
    this.#waitingSince = areJobsWaiting ? now : undefined;
  }
}
