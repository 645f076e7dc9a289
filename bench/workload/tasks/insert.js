import { recordStart } from "../recorder.js";

const INSERT = `insert into ${process.env.BENCH_SCHEMA}.results values ($1)`;

export default async function insert({ n }, helpers) {
  recordStart(n);
  await helpers.query(INSERT, [n]);
}
