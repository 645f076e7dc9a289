import { execFileSync } from "node:child_process";
import { mkdirSync, symlinkSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";

import { PrismaPg } from "@prisma/adapter-pg";
import { drizzle as drizzleOnPg } from "drizzle-orm/node-postgres";
import { drizzle as drizzleOnPostgresJs } from "drizzle-orm/postgres-js";
import knex from "knex";
import { CamelCasePlugin, Kysely, ParseJSONResultsPlugin, PostgresDialect } from "kysely";
import pg from "pg";
import postgres from "postgres";
import { DataSource } from "typeorm";

import { projectFile, tempFolder } from "../support/files.ts";

function generatePrismaClient() {
  const cwd = tempFolder({
    "schema.prisma": `
      generator client {
        provider = "prisma-client-js"
        output = "./client"
      }
      datasource db {
        provider = "postgresql"
      }`,
  });
  mkdirSync(join(cwd, "node_modules"));
  for (const name of ["prisma", "@prisma"])
    symlinkSync(projectFile(`node_modules/${name}`), join(cwd, "node_modules", name));
  // Generating needs no engine. With these it downloads none, and reports to nobody.
  const env = {
    ...process.env,
    PRISMA_SCHEMA_ENGINE_BINARY: process.execPath,
    CHECKPOINT_DISABLE: "1",
  };
  execFileSync(process.execPath, [projectFile("node_modules/prisma/build/index.js"), "generate"], {
    cwd,
    env,
    stdio: "pipe",
  });
  return createRequire(import.meta.url)(join(cwd, "client")).PrismaClient;
}

async function typeOrm(url, clientOf) {
  const source = await new DataSource({ type: "postgres", url }).initialize();
  return [
    (work) => source.transaction((manager) => work(clientOf(manager))),
    () => source.destroy(),
  ];
}

/** Each opens a library, and gives how to run work in its transaction and how to close it. */
export const LIBRARIES = {
  "Drizzle on pg"(url) {
    const db = drizzleOnPg(url);
    return [(work) => db.transaction(work), () => db.$client.end()];
  },
  "Drizzle on postgres.js"(url) {
    const db = drizzleOnPostgresJs(url);
    return [(work) => db.transaction(work), () => db.$client.end()];
  },
  Kysely(connectionString) {
    const db = new Kysely({
      dialect: new PostgresDialect({ pool: new pg.Pool({ connectionString }) }),
      plugins: [new ParseJSONResultsPlugin(), new CamelCasePlugin({ upperCase: true })],
    });
    return [(work) => db.transaction().execute(work), () => db.destroy()];
  },
  Knex(connection) {
    const db = knex({ client: "pg", connection });
    return [(work) => db.transaction(work), () => db.destroy()];
  },
  Prisma(connectionString) {
    const db = new (generatePrismaClient())({ adapter: new PrismaPg({ connectionString }) });
    return [
      (work) => db.$transaction(work, { timeout: 30_000, maxWait: 30_000 }),
      () => db.$disconnect(),
    ];
  },
  "TypeORM's manager": (url) => typeOrm(url, (manager) => manager),
  "TypeORM's query runner": (url) => typeOrm(url, (manager) => manager.queryRunner),
  "postgres.js"(url) {
    const sql = postgres(url, { transform: postgres.camel });
    return [
      (work) => sql.begin(async (tx) => ({ value: await work(tx) })).then(({ value }) => value),
      () => sql.end(),
    ];
  },
  async "the smallest object"(url) {
    const client = new pg.Client(url);
    await client.connect();
    const transaction = async (work) => {
      await client.query("begin");
      try {
        return await work({ query: (text, values) => client.query(text, values) }).then(
          async (value) => (await client.query("commit"), value),
        );
      } catch (error) {
        await client.query("rollback");
        throw error;
      }
    };
    return [transaction, () => client.end()];
  },
};
