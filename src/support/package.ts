import { readFileSync } from "node:fs";

const packageRoot = new URL("../../", import.meta.url);

export function packageFile(path: string): URL {
  return new URL(path, packageRoot);
}

export const VERSION: string = (
  JSON.parse(readFileSync(packageFile("package.json"), "utf8")) as { version: string }
).version;
