// What piscina loads in each thread. It would `require` an ES module, and Node aborts the whole process
// if a thread is ended in the middle of that. So this is built as CommonJS, and imports the rest.

import type * as Entry from "./entry.ts";

const ENTRY = "./entry.js";
const entry = import(ENTRY) as Promise<typeof Entry>;

export const setUp: typeof Entry.setUp = async (setup) => (await entry).setUp(setup);
export const close: typeof Entry.close = async () => (await entry).close();
