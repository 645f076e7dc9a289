import { expect, test } from "vitest";

import { objectSource, resolveSettings } from "../../src/config/settings.ts";
import { checkMemory, checkThreads } from "../../src/doctor/checks/host.ts";
import { readHost } from "../../src/doctor/host.ts";
import { reasonOf } from "../../src/doctor/words.ts";

const settingsOf = (options) => resolveSettings({ explicit: objectSource(options, String) });
const hostOf = (files) => ({ ...readHost((path) => files[path]), forcedHeapBytes: undefined });
const GIGABYTE = 2 ** 30;

const POD = hostOf({
  "/proc/self/cgroup": "0::/pod/container\n",
  "/sys/fs/cgroup/pod/memory.max": `${GIGABYTE}\n`,
  "/sys/fs/cgroup/pod/container/memory.max": "max\n",
  "/sys/fs/cgroup/pod/container/cpu.max": "100000 100000\n",
  "/sys/fs/cgroup/pod/container/pids.max": "16\n",
});

test("the tightest limit is found in either version of cgroups", () => {
  expect(POD).toMatchObject({ cpus: 1, memoryBytes: GIGABYTE, maxProcesses: 16 });
  const old = hostOf({
    "/proc/self/cgroup": "4:memory:/docker/a\n0::/\n",
    "/sys/fs/cgroup/memory/memory.limit_in_bytes": "9223372036854771712\n",
    "/sys/fs/cgroup/memory/docker/a/memory.limit_in_bytes": `${GIGABYTE}\n`,
  });
  expect(old).toMatchObject({ memoryBytes: GIGABYTE, maxProcesses: Infinity });
  expect(hostOf({}).memoryBytes).toBe(Infinity);
});

test("threads beyond the CPUs or the pids limit", () => {
  expect(checkThreads(settingsOf({ threads: 4 }), POD).findings).toMatchObject([
    { code: "threads-exceed-cpus", cure: expect.stringContaining("--threads 1") },
    { code: "threads-exceed-pids" },
  ]);
  expect(checkThreads(settingsOf({ threads: 1 }), POD).findings).toEqual([]);
});

test("the heap limit that a cure names fits the cgroup", () => {
  const [{ cure }] = checkMemory(settingsOf({ threads: 2, threadMemory: "1GB" }), POD).findings;
  const [, threadMemory] = /--thread-memory (\w+)/.exec(cure);
  expect(checkMemory(settingsOf({ threads: 2, threadMemory }), POD).findings).toEqual([]);

  const inline = settingsOf({ threads: 0 });
  const [finding] = checkMemory(inline, { ...POD, defaultHeapBytes: 4 * GIGABYTE }).findings;
  const forcedHeapBytes = Number(/size=(\d+)/.exec(finding.cure)[1]) * 2 ** 20;
  expect(checkMemory(inline, { ...POD, forcedHeapBytes }).findings).toEqual([]);
});

test("an error that quotes a password is shown without it", () => {
  const settings = settingsOf({ redis: "redis://app:p%40ss+word@host" });
  const error = new Error("unknown command, with args: 'app' 'p@ss+word'");
  expect(reasonOf(error, settings)).toBe("unknown command, with args: 'app' '***'");
});
