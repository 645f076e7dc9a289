import { lstat } from "node:fs/promises";
import path from "node:path";

export interface Upload {
  path: string;
  bytes: number;
  version: string;
}

const UPLOAD_FOLDER = path.resolve(process.env.UPLOAD_FOLDER ?? "uploads");
/** No separators and no leading dot, so a name cannot lead out of the folder. */
const PLAIN_NAME = /^\w[\w .-]{0,200}\.csv$/;

/** Undefined unless `name` is a CSV file directly in the upload folder. A link is no file. */
export async function findUpload(name: string): Promise<Upload | undefined> {
  if (!PLAIN_NAME.test(name)) return undefined;
  const file = path.join(UPLOAD_FOLDER, name);
  const stats = await lstat(file).catch((error: unknown) => {
    if ((error as NodeJS.ErrnoException).code !== "ENOENT") throw error;
  });
  if (!stats?.isFile()) return undefined;
  return { path: file, bytes: stats.size, version: `${stats.size} ${stats.mtimeMs}` };
}
