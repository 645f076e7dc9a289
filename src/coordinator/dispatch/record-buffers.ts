const MIN_BYTES = 2 ** 14;
const MAX_SPARES = 3;
/** A buffer for one huge payload is not worth keeping. */
const MAX_SPARE_BYTES = 2 ** 24;

/**
 * Lends the shared memory in which a batch's records reach all threads, without a copy for each. It is
 * used again because V8 does not count such memory, and so may be slow to collect it.
 */
export class RecordBuffers {
  #spares: Buffer<SharedArrayBuffer>[] = [];

  take(bytes: number): Buffer<SharedArrayBuffer> {
    const index = this.#spares.findLastIndex((spare) => spare.length >= bytes);
    const [spare] = index < 0 ? [] : this.#spares.splice(index, 1);
    const size = 2 ** Math.ceil(Math.log2(Math.max(MIN_BYTES, bytes)));
    return spare ?? Buffer.from(new SharedArrayBuffer(size));
  }

  /** Once no job of its batch is waiting, and no executor is reading it. */
  giveBack(buffer: Buffer<SharedArrayBuffer>): void {
    if (buffer.length > MAX_SPARE_BYTES) return;
    this.#spares = [...this.#spares, buffer]
      .sort((a, b) => b.length - a.length)
      .slice(0, MAX_SPARES);
  }
}
