const HEAP_FLAG = /--?max[-_](?:old[-_]space|heap)[-_]size(?:[-_]percentage)?[= ]\d+/g;

/** The flag of this process, if any, that V8 prefers to a thread's own heap limit. */
export function heapFlagInForce(): string | undefined {
  const given = [process.env.NODE_OPTIONS ?? "", ...process.execArgv].join(" ");
  const last = given.match(HEAP_FLAG)?.at(-1);
  // 0 stands for V8's default.
  return last?.endsWith("=0") ? undefined : last;
}
