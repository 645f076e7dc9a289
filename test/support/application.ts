import { mkdirSync, symlinkSync } from "node:fs";
import { join } from "node:path";

import { makeWorkerUtils } from "howdah";
import { onTestFinished } from "vitest";

import { projectFile, tempFolder } from "./files.ts";
import { recordingLogger, startProcess } from "./nodes.ts";
import { FIXTURE_TASKS } from "./queue.ts";

/** A folder with these files, in which "howdah" and its usual companions can be imported. */
export function application(files, howdahFolder = projectFile("")) {
  const folder = tempFolder(files);
  mkdirSync(join(folder, "node_modules"));
  symlinkSync(howdahFolder, join(folder, "node_modules/howdah"));
  symlinkSync(
    projectFile("node_modules/graphile-worker-018"),
    join(folder, "node_modules/graphile-worker"),
  );
  for (const name of ["zod", "pg", "@types", "@opentelemetry", "kysely"]) {
    symlinkSync(projectFile(`node_modules/${name}`), join(folder, "node_modules", name));
  }
  return folder;
}

/**
 * A task folder. Each task is given as the options of its `defineTask`: as data, or as source. Unless
 * those have a `run`, it is the fixture `act`.
 */
export function definedTasks(tasks, howdahFolder?) {
  const files = Object.entries(tasks).map(([name, options]) => {
    const source = typeof options === "string" ? options : `...${JSON.stringify(options)}`;
    const module = `
      import { defineTask, NonRetryableError, RetryError, SnoozeError } from "howdah";
      import act from ${JSON.stringify(join(FIXTURE_TASKS, "act.cjs"))};
      ${/\bz\./.test(source) ? 'import { z } from "zod";' : ""}
      export default defineTask(${JSON.stringify(name)}, { run: act, ${source} });`;
    return [`tasks/${name}.mjs`, module];
  });
  return join(application(Object.fromEntries(files), howdahFolder), "tasks");
}

/** Runs the TypeScript compiler in an application's folder, with the settings that users have. */
export function compile(cwd, args) {
  const settings = "--strict --skipLibCheck --module nodenext --target es2022 --types node";
  const libraries = ["--lib", "es2023,esnext.disposable"];
  const tsc = projectFile("node_modules/typescript/bin/tsc");
  return startProcess(process.execPath, [tsc, ...settings.split(" "), ...libraries, ...args], {
    cwd,
  }).exited;
}

/** Worker utilities, released after the test. */
export async function utilsFor(db) {
  const utils = await makeWorkerUtils({ ...db.options, logger: recordingLogger().logger });
  onTestFinished(() => utils.release());
  return utils;
}
