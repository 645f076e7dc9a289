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

const execute = promisify(execFile);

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
        const target = join(stage.root, posix.resolve(stage.workdir, words.at(-1)));
        if (from) await link(join(stages.get(from).root, words[1]), target);
        else copy(words.slice(0, -1).map(inBuildContext), target);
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

const link = (folder, target) => execute("cp", ["-RT", "--link", folder, target]);

async function run(command, cwd) {
  if (command.startsWith("npm ci")) return install(cwd, command.includes("--omit=dev"));
  await execute("sh", ["-c", command], { cwd });
}

/** Tests use no network, so the lock file's packages come from this checkout. */
async function install(folder, omitDev) {
  if (!omitDev) return symlinkSync(projectFile("node_modules"), join(folder, "node_modules"));
  const { packages } = JSON.parse(readFileSync(join(folder, "package-lock.json"), "utf8"));
  const places = Object.keys(packages)
    .filter((place) => place.lastIndexOf("node_modules/") === 0)
    .filter((place) => !packages[place].dev && existsSync(projectFile(place)));
  await execute("cp", ["-R", "--parents", ...places, folder], { cwd: projectFile(".") });
}
