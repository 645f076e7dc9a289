import { readdir, readFile } from "node:fs/promises";
import { extname, join, sep } from "node:path";

import type { FastifyInstance } from "fastify";

import { builtFile } from "../../support/package.ts";

const CONTENT_TYPES: Partial<Record<string, string>> = {
  ".html": "text/html; charset=utf-8",
  ".js": "text/javascript; charset=utf-8",
  ".css": "text/css; charset=utf-8",
  ".svg": "image/svg+xml",
};

/** A route for each asset in the package, so that no request ever names a path on the disk. */
export async function serveDashboard(app: FastifyInstance): Promise<void> {
  const folder = builtFile("dashboard", "the dashboard");
  for (const file of await readdir(folder, { recursive: true })) {
    const type = CONTENT_TYPES[extname(file)];
    if (type === undefined) continue;
    const content = await readFile(join(folder, file));
    const path = file === "index.html" ? "/" : `/${file.replaceAll(sep, "/")}`;
    app.get(path, { schema: { hide: true } }, (_request, response) =>
      response.type(type).send(content),
    );
  }
}
