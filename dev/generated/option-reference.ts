import { readFile } from "node:fs/promises";
import { fileURLToPath } from "node:url";

import { format, resolveConfig } from "prettier";

import { defaultInWords, OPTION_KEYS, OPTIONS, variablesOf } from "../../src/config/options.ts";

export const OPTIONS_PAGE = fileURLToPath(new URL("../../docs/options.md", import.meta.url));
const GENERATED = /(<!-- npm run docs -->\n)[^]*(<!-- end -->)/;

/** The page, with its table made afresh from the option table. */
export async function optionsPage(): Promise<string> {
  const code = (text: string | undefined): string => (text ? `\`${text}\`` : "");
  const rows = OPTION_KEYS.map((key) => {
    const { flag, help } = OPTIONS[key];
    const fallback = (defaultInWords(key) ?? "off").replaceAll("*", "\\*");
    return [code(key), code(flag), code(variablesOf(key)[0]), help, fallback];
  });
  const heading = ["Key", "Flag", "Variable", "Meaning", "Default"];
  const table = [heading, heading.map(() => "-"), ...rows].map((row) => `|${row.join("|")}|`);
  const page = (await readFile(OPTIONS_PAGE, "utf8")).replace(
    GENERATED,
    `$1\n${table.join("\n")}\n\n$2`,
  );
  return format(page, { ...(await resolveConfig(OPTIONS_PAGE)), filepath: OPTIONS_PAGE });
}
