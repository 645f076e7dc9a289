import { createHash, timingSafeEqual } from "node:crypto";
import { readFile } from "node:fs/promises";

import Fastify from "fastify";
import { makeWorkerUtils } from "howdah";
import pg from "pg";

import { Imports } from "./imports.ts";
import { findUpload } from "./uploads.ts";

const UPLOADED = {
  body: { type: "object", required: ["file"], properties: { file: { type: "string" } } },
};
const BY_ID = {
  params: {
    type: "object",
    properties: { id: { type: "integer", minimum: 1, maximum: 2 ** 31 - 1 } },
  },
};

const { DATABASE_URL, PORT = 3000, WEBHOOK_SECRET } = process.env;
if (!WEBHOOK_SECRET) throw new Error("Set WEBHOOK_SECRET to the token that callers must send.");

const app = Fastify({ logger: true });
const pool = new pg.Pool({ connectionString: DATABASE_URL });
pool.on("error", (error) => app.log.warn(error.message));
await pool.query(await readFile(new URL("schema.sql", import.meta.url), "utf8"));
const imports = new Imports(pool, await makeWorkerUtils({ pgPool: pool }));

const digest = (text = ""): Buffer => createHash("sha256").update(text).digest();

app.addHook("onRequest", async ({ headers }, reply) => {
  if (timingSafeEqual(digest(headers.authorization), digest(`Bearer ${WEBHOOK_SECRET}`))) return;
  return reply.code(401).send({ error: "The token is missing or wrong." });
});

app.post<{ Body: { file: string } }>("/uploaded", { schema: UPLOADED }, async ({ body }, reply) => {
  const upload = await findUpload(body.file);
  if (!upload) return reply.code(422).send({ error: "The upload folder has no such CSV file." });
  const id = await imports.start(body.file, upload.version);
  return reply.code(202).send({ status: `/imports/${id}` });
});

app.get<{ Params: { id: number } }>(
  "/imports/:id",
  { schema: BY_ID },
  async ({ params }, reply) => {
    const status = await imports.status(params.id);
    return status ?? reply.code(404).send({ error: "There is no such import." });
  },
);

await app.listen({ host: "127.0.0.1", port: Number(PORT) });
