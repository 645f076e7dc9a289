import { recordStart } from "../recorder.js";

export default async function query({ n, logs }, helpers) {
  recordStart(n);
  const { rows } = await helpers.query("select $1::integer as n", [n]);
  if (logs) helpers.logger.info(`Looked up ${rows[0].n}`);
}
