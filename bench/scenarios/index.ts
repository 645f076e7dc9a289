import { cpuBound } from "./cpu-bound.ts";
import { empty } from "./empty.ts";
import type { Scenario } from "./scenario.ts";

export const scenarios: Scenario[] = [empty, cpuBound];
