// To connect, pg needs libuv's thread pool twice: for the host name, and for SCRAM. The whole process
// shares that pool, and handlers can fill it. These changes reach only the thread that makes them.

import { createHash, createHmac, pbkdf2Sync } from "node:crypto";
import dns from "node:dns";
import type { LookupAddress } from "node:dns";
import type { LookupFunction } from "node:net";
import { setTimeout } from "node:timers";

import { unbundled } from "../support/package.ts";

/** Puts blocking equivalents in place of pg's calls of WebCrypto. */
export function hashInThisThread(): void {
  const digest = (name: string, data: Uint8Array): Buffer => createHash(name).update(data).digest();
  Object.assign(unbundled("pg/lib/crypto/utils.js", "a thread") as object, {
    hashByName: digest,
    sha256: (data: Uint8Array) => digest("sha256", data),
    hmacSha256: (key: Uint8Array, text: string) => createHmac("sha256", key).update(text).digest(),
    deriveKey: (password: string, salt: Uint8Array, rounds: number) =>
      pbkdf2Sync(password, salt, rounds, 32, "sha256"),
  });
}

/** Sockets get the `known` addresses if a lookup fails, or takes longer than `patienceMs`. */
export function lookUpWithFallback(
  known: () => readonly LookupAddress[],
  patienceMs: number,
): void {
  const lookUp: LookupFunction = dns.lookup;
  const lookup: LookupFunction = (host, options, callback) => {
    const addresses = [...known()];
    const [first] = addresses;
    if (first === undefined) return lookUp(host, options, callback);

    let isAnswered = false;
    const answer: typeof callback = (...reply) => {
      if (!isAnswered) callback(...reply);
      isAnswered = true;
    };
    const fallBack = (): void =>
      options.all ? answer(null, addresses) : answer(null, first.address, first.family);
    setTimeout(fallBack, patienceMs);
    lookUp(host, options, (error, ...found) => (error ? fallBack() : answer(null, ...found)));
  };
  Object.assign(dns, { lookup });
}
