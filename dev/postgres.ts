export { startPostgres } from "../src/embedded/postgres.ts";
export type { EmbeddedPostgres } from "../src/embedded/postgres.ts";
