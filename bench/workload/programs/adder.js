// Adds jobs through a library's own API, and prints how many milliseconds that took.
const { library, schema, count, warmUp, callers, batchSize } = JSON.parse(process.argv[2]);
const { makeWorkerUtils } = await import(library);
const utils = await makeWorkerUtils({ connectionString: process.env.DATABASE_URL, schema });

let next = 0;

async function addUpTo(end) {
  while (next < end) {
    if (batchSize === 1) {
      const n = next++;
      const job = await utils.addJob("empty", { n });
      if (job.payload.n !== n) throw new Error(`the caller of job ${n} was given another's result`);
    } else {
      const length = Math.min(batchSize, end - next);
      await utils.addJobs(
        Array.from({ length }, () => ({ identifier: "empty", payload: { n: next++ } })),
      );
    }
  }
}

const addTogether = (end) => Promise.all(Array.from({ length: callers }, () => addUpTo(end)));

await addTogether(warmUp);
const startedAt = performance.now();
await addTogether(warmUp + count);
console.log(`elapsed ${performance.now() - startedAt}`);
await utils.release();
