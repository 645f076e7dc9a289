import { randomBytes, scryptSync } from "node:crypto";

import { recorded } from "../recorded.js";

export default recorded("CPU-bound", ({ password }, { logger }) => {
  const hash = scryptSync(password, randomBytes(16), 32, { cost: 8192 });
  logger.debug(`Derived a key of ${hash.length} bytes`);
});
