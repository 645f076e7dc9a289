// The settings that graphile-worker's performance page gives for high throughput. The sizes come
// from graphile-worker.ts, so that the bench can vary them.
const { slots, poolSize, localQueueSize } = JSON.parse(process.env.BENCH_TUNING);

export default {
  worker: {
    concurrentJobs: slots,
    maxPoolSize: poolSize,
    localQueue: { size: localQueueSize },
    completeJobBatchDelay: 0,
    failJobBatchDelay: 0,
  },
};
