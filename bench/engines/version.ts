import { readFileSync } from "node:fs";

export function versionOf(packageFolder: URL): string {
  const manifest = readFileSync(new URL("package.json", packageFolder), "utf8");
  return (JSON.parse(manifest) as { version: string }).version;
}
