import type { Limits } from "./evidence.ts";

export const LIMITS: Limits;
