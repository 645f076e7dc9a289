import { pbkdf2Sync } from "node:crypto";

/** Blocks the thread in proportion to `rounds`. Being native code, it has no warm-up. */
export function compute(rounds) {
  pbkdf2Sync("password", "salt", rounds, 32, "sha256");
}
