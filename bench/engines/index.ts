import type { Engine } from "./engine.ts";
import { graphileDefault, graphileTuned } from "./graphile-worker.ts";
import { howdah } from "./howdah.ts";

export const engines: Engine[] = [howdah, graphileDefault, graphileTuned];
