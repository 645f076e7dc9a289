import { type ChildProcess, spawn } from "node:child_process";
import { fileURLToPath } from "node:url";

export const HOWDAH_CLI = fileURLToPath(new URL("../dist/cli/main.js", import.meta.url));

export interface NodeCommand {
  /** What error messages call the process. */
  name: string;
  script: string;
  args: string[];
  cwd: string;
  env: Record<string, string>;
}

export interface NodeProcess {
  readonly id: number | undefined;
  /** Throws, with the last of its output, if the process has ended. */
  assertRunning(): void;
  /** Waits for the process to end, and throws unless it succeeded. */
  finished(): Promise<void>;
  /** Asks for a graceful shutdown, and throws unless there is one. */
  stop(): Promise<void>;
  /** Ends the process at once, if it is still running. */
  kill(): Promise<void>;
  /** The last of what it printed. */
  output(): string;
}

const OUTPUT_LIMIT = 4_000;
const STOP_TIMEOUT_MS = 30_000;

/** The developer's own settings must not change what is shown or measured. */
const PERSONAL_SETTING = /^(HOWDAH_|GRAPHILE_|NO_LOG_SUCCESS$|NODE_OPTIONS$)/;

const living = new Set<ChildProcess>();
process.on("exit", () => {
  for (const child of living) child.kill("SIGKILL");
});

/** Runs a script under plain Node, as a user would: it inherits none of this process's loaders. */
export function startNodeProcess({ name, script, args, cwd, env }: NodeCommand): NodeProcess {
  const inherited = Object.entries(process.env).filter(([key]) => !PERSONAL_SETTING.test(key));
  const child = spawn(process.execPath, [script, ...args], {
    cwd,
    env: { ...Object.fromEntries(inherited), ...env },
    stdio: ["ignore", "pipe", "pipe"],
  });

  let output = "";
  const remember = (text: string): void => {
    output = (output + text).slice(-OUTPUT_LIMIT);
  };
  child.stdout.setEncoding("utf8").on("data", remember);
  child.stderr.setEncoding("utf8").on("data", remember);
  child.on("error", (error) => remember(error.message));

  const killNow = (): void => void child.kill("SIGKILL");
  living.add(child);
  let ending: string | undefined;
  const closed = new Promise<void>((resolve) => {
    child.once("close", (code, signal) => {
      living.delete(child);
      ending = signal ?? `exit code ${String(code)}`;
      resolve();
    });
  });
  const failure = (): Error => new Error(`${name} ended with ${String(ending)}:\n${output.trim()}`);

  return {
    id: child.pid,
    assertRunning() {
      if (ending) throw failure();
    },
    async finished() {
      await closed;
      if (child.exitCode !== 0) throw failure();
    },
    async stop() {
      child.kill("SIGTERM");
      const deadline = setTimeout(killNow, STOP_TIMEOUT_MS);
      await closed;
      clearTimeout(deadline);
      // graphile-worker ends a graceful shutdown by sending itself the signal again.
      if (child.exitCode !== 0 && child.signalCode !== "SIGTERM") throw failure();
    },
    async kill() {
      killNow();
      await closed;
    },
    output: () => output.trim(),
  };
}
