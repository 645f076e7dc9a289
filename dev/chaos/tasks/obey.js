import { setTimeout as sleep } from "node:timers/promises";

import { recorded } from "../recorded.js";

/** As `wait`, which ignores its signal, but this one stops. */
export default recorded(({ ms }, { abortSignal }) => sleep(ms, undefined, { signal: abortSignal }));
