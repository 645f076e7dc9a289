import { createLogUpdate } from "log-update";

export interface Progress {
  update(done: number, total: number): void;
  /** Takes the bar off a terminal. */
  close(): void;
}

const BAR_WIDTH = 30;

/** A bar that redraws itself on a terminal. In a pipe it is a plain line every `pipeIntervalMs`. */
export function showProgress(label: string, pipeIntervalMs: number): Progress {
  const count = (done: number, total: number): string =>
    `${done.toLocaleString("en")} of ${total.toLocaleString("en")} jobs`;

  if (process.stdout.isTTY) {
    const redraw = createLogUpdate(process.stdout, { showCursor: true });
    return {
      update(done, total) {
        const bar = "█".repeat(Math.floor(Math.min(done / total, 1) * BAR_WIDTH));
        redraw(`${label} ${bar.padEnd(BAR_WIDTH, "░")} ${count(done, total)}`);
      },
      close: () => redraw.clear(),
    };
  }

  let printedAt = performance.now();
  return {
    update(done, total) {
      if (performance.now() - printedAt < pipeIntervalMs) return;
      printedAt = performance.now();
      console.log(`${label} ${count(done, total)}`);
    },
    close: () => undefined,
  };
}
