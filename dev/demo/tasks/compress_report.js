import { gzipSync } from "node:zlib";

import { recorded } from "../recorded.js";

export default recorded("CPU-bound", ({ customer, lines }, { logger }) => {
  const rows = Array.from({ length: lines }, (_, line) => `${customer},${line},${line ** 2 % 997}`);
  const archive = gzipSync(rows.join("\n"));
  logger.debug(`Compressed ${lines} lines into ${archive.length} bytes`);
});
