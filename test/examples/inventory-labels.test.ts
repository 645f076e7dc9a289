import jsQR from "jsqr";
import { PNG } from "pngjs";
import { expect, test } from "vitest";

import { until } from "../support/wait.ts";
import { example } from "./support.ts";

const TENT = { sku: "TENT-42", name: "Two-person tent" };

test("an item is saved with its job at once, and a thread renders its label later", async () => {
  const { db, startServer, startWorker } = example("inventory-labels");
  const request = await startServer();

  expect(await request("/items", TENT)).toEqual({ code: 202, body: { status: "/items/TENT-42" } });
  expect((await request("/items/TENT-42")).body).toEqual({
    ...TENT,
    label: { state: "queued", error: null },
  });
  expect((await request("/items/TENT-42/label.png")).code).toBe(404);

  // The job of an item that is refused goes with its transaction.
  await db.query("alter table items add check (name <> 'Refused')");
  expect((await request("/items", TENT)).code).toBe(409);
  expect((await request("/items", { sku: "A", name: "Refused" })).code).toBe(500);
  expect((await request("/items", { sku: "a/b", name: "Odd" })).code).toBe(400);
  expect((await request("/items/A")).code).toBe(404);
  expect(await db.jobs()).toMatchObject([{ payload: { sku: TENT.sku } }]);

  await startWorker("--jobs", "1");
  await until(async () => (await request("/items/TENT-42")).body.label.state === "ready");

  const { data, width, height } = PNG.sync.read((await request("/items/TENT-42/label.png")).body);
  expect(jsQR(data, width, height).data).toBe(TENT.sku);
  expect(await db.query("select threads from @schema.howdah_nodes")).toEqual([{ threads: 1 }]);
  expect(await db.jobs()).toEqual([]);
});
