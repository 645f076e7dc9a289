import { execFile } from "node:child_process";
import {
  chmodSync,
  cpSync,
  existsSync,
  mkdirSync,
  readFileSync,
  statSync,
  symlinkSync,
} from "node:fs";
import { basename, join, posix } from "node:path";
import { promisify } from "node:util";

import { projectFile, tempFolder } from "../support/files.ts";

const linesOf = (file) =>
  readFileSync(projectFile(file), "utf8")
    .split("\n")
    .filter((line) => line !== "" && !line.startsWith("#"));

/**
 * Follows deploy/Dockerfile without a container engine: each stage is a folder, and this machine
 * stands in for the base image. Gives the last stage.
 */
export async function layOutImage() {
  const stages = new Map();
  let stage;

  for (const line of linesOf("deploy/Dockerfile")) {
    const [instruction, ...words] = line.split(" ");
    const argument = words.join(" ");
    switch (instruction) {
      case "FROM":
        stage = { root: tempFolder(), workdir: "/", env: {} };
        chmodSync(stage.root, 0o755);
        stages.set(words[2], stage);
        break;
      case "WORKDIR":
        stage.workdir = argument;
        mkdirSync(join(stage.root, argument), { recursive: true });
        break;
      case "COPY": {
        const from = /^--from=(.+)/.exec(words[0])?.[1];
        const sources = words
          .slice(from ? 1 : 0, -1)
          .map((path) => (from ? join(stages.get(from).root, path) : inBuildContext(path)));
        copy(sources, join(stage.root, posix.resolve(stage.workdir, words.at(-1))));
        break;
      }
      case "RUN":
        await run(argument, join(stage.root, stage.workdir));
        break;
      case "ENV":
        Object.assign(stage.env, Object.fromEntries(words.map((word) => word.split("="))));
        break;
      case "USER":
        stage.user = argument;
        break;
      case "ENTRYPOINT":
        stage.entrypoint = JSON.parse(argument);
        break;
      case "ARG":
      case "EXPOSE":
        break;
      default:
        throw new Error(`This test cannot follow: ${line}`);
    }
  }
  return stage;
}

function inBuildContext(path) {
  if (linesOf(".dockerignore").includes(`!${path}`)) return projectFile(path);
  throw new Error(`.dockerignore leaves out ${path}`);
}

function copy(sources, target) {
  for (const source of sources) {
    const isFile = statSync(source).isFile();
    cpSync(source, isFile ? join(target, basename(source)) : target, { recursive: true });
  }
}

/** Tests use no network, so `npm ci` takes the lock file's packages from this checkout. */
async function run(command, cwd) {
  if (!command.startsWith("npm ci")) return promisify(execFile)("sh", ["-c", command], { cwd });
  if (!command.includes("--omit=dev")) {
    return symlinkSync(projectFile("node_modules"), join(cwd, "node_modules"));
  }
  const { packages } = JSON.parse(readFileSync(join(cwd, "package-lock.json"), "utf8"));
  for (const [place, { dev }] of Object.entries(packages)) {
    if (place === "" || dev || !existsSync(projectFile(place))) continue;
    cpSync(projectFile(place), join(cwd, place), { recursive: true });
  }
}
