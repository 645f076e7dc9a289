import { Worker } from "bullmq";

import empty from "../tasks/empty.js";

const [queue, options] = process.argv.slice(2);
new Worker(queue, async ({ data }) => empty(data), JSON.parse(options)).on("error", console.error);
