import { setTimeout as sleep } from "node:timers/promises";

import { recorded } from "../recorded.js";

export default recorded(({ ms }) => sleep(ms));
