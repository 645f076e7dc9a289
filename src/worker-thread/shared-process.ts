// What a thread must know of the process's main thread at once, without asking.

const [REJECTION_LISTENERS, WARNED_OF_SIGNALS] = [0, 1];

export interface Terminal {
  readonly columns: number;
  readonly rows: number;
}

export class SharedProcess {
  readonly cells: Int32Array;

  constructor(cells: Int32Array = new Int32Array(new SharedArrayBuffer(8))) {
    this.cells = cells;
  }

  get hearsRejections(): boolean {
    return Atomics.load(this.cells, REJECTION_LISTENERS) > 0;
  }

  /** Returns true for the first caller among all threads. */
  claimSignalWarning(): boolean {
    return Atomics.exchange(this.cells, WARNED_OF_SIGNALS, 1) === 0;
  }

  /** On the main thread. */
  follow(): this {
    const count = (name: string | symbol, coming: number): void => {
      if (name !== "unhandledRejection") return;
      Atomics.store(this.cells, REJECTION_LISTENERS, process.listenerCount(name) + coming);
    };
    count("unhandledRejection", 0);
    process.on("newListener", (name: string | symbol) => count(name, 1));
    process.on("removeListener", (name: string | symbol) => count(name, 0));
    return this;
  }
}
