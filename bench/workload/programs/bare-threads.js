// Runs a task on one thread for each core, with a shared counter in place of a queue.
import { once } from "node:events";
import { availableParallelism } from "node:os";
import { isMainThread, Worker, workerData } from "node:worker_threads";

if (isMainThread) {
  const shared = {
    backlog: JSON.parse(process.argv[2]),
    next: new Int32Array(new SharedArrayBuffer(4)),
  };
  const threads = Array.from(
    { length: availableParallelism() },
    () => new Worker(new URL(import.meta.url), { workerData: shared }),
  );
  await Promise.all(threads.map((thread) => once(thread, "exit")));
  console.log("done");
  // Like every other worker, it stays until the bench stops it.
  setInterval(() => {}, 60_000);
} else {
  const { backlog, next } = workerData;
  const { flush } = await import("../recorder.js");
  const { default: task } = await import(`../tasks/${backlog.task}.js`);
  for (let n; (n = Atomics.add(next, 0, 1)) < backlog.count;) task({ ...backlog.payload, n });
  flush();
}
