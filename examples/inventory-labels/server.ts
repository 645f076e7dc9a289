import { readFile } from "node:fs/promises";

import Fastify from "fastify";
import { makeWorkerUtils } from "howdah";
import pg from "pg";

import { Inventory, type Item } from "./inventory.ts";

const SKU = { type: "string", pattern: "^[\\w-]{1,64}$" };
const BY_SKU = { params: { type: "object", properties: { sku: SKU } } };
const NEW_ITEM = {
  body: {
    type: "object",
    required: ["sku", "name"],
    properties: { sku: SKU, name: { type: "string", minLength: 1, maxLength: 200 } },
  },
};

const app = Fastify({ logger: true });
const pool = new pg.Pool({ connectionString: process.env.DATABASE_URL });
pool.on("error", (error) => app.log.warn(error.message));
await pool.query(await readFile(new URL("schema.sql", import.meta.url), "utf8"));
const inventory = new Inventory(pool, await makeWorkerUtils({ pgPool: pool }));

app.post<{ Body: Item }>("/items", { schema: NEW_ITEM }, async ({ body }, reply) => {
  if (!(await inventory.add(body))) return reply.code(409).send({ error: "The SKU is taken." });
  return reply.code(202).send({ status: `/items/${body.sku}` });
});

app.get<{ Params: { sku: string } }>(
  "/items/:sku",
  { schema: BY_SKU },
  async ({ params }, reply) => {
    const status = await inventory.status(params.sku);
    return status ?? reply.code(404).send({ error: "There is no such item." });
  },
);

app.get<{ Params: { sku: string } }>(
  "/items/:sku/label.png",
  { schema: BY_SKU },
  async ({ params }, reply) => {
    const png = await inventory.label(params.sku);
    if (!png) return reply.code(404).send({ error: "There is no such label yet." });
    return reply.type("image/png").send(png);
  },
);

await app.listen({ host: "127.0.0.1", port: Number(process.env.PORT ?? 3000) });
