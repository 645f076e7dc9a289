import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync } from "node:fs";
import path from "node:path";

export interface RunOptions {
  signal?: AbortSignal;
  env?: NodeJS.ProcessEnv;
}

export interface Output {
  stdout: string;
  stderr: string;
}

export function findProgram(name: string): string | undefined {
  return (process.env.PATH ?? "")
    .split(path.delimiter)
    .map((folder) => path.resolve(folder, name))
    .find(existsSync);
}

/**
 * Runs a program to its end. Unlike execFile it also waits for one that was aborted, so that the
 * clean-up does not race with it.
 */
export async function run(
  program: string,
  args: string[],
  { signal, env }: RunOptions = {},
): Promise<Output> {
  signal?.throwIfAborted();
  // Detached, or a second Ctrl-C would end the commands that clean up.
  const child = spawn(program, args, { env, detached: true, stdio: ["ignore", "pipe", "pipe"] });
  const output: Output = { stdout: "", stderr: "" };
  for (const stream of ["stdout", "stderr"] as const) {
    child[stream].setEncoding("utf8").on("data", (text: string) => (output[stream] += text));
  }

  const terminate = (): void => void child.kill();
  signal?.addEventListener("abort", terminate);
  try {
    await once(child, "close");
  } finally {
    signal?.removeEventListener("abort", terminate);
  }
  if (child.exitCode === 0) return output;
  const lastWords = output.stderr.trim().split("\n").slice(-30).join("\n");
  throw new Error(`${program} ${args.join(" ")}\n${lastWords}`);
}
