export default async function setup({ provide }) {
  if (process.env.TEST_DATABASE_URL) {
    provide("databaseUrl", process.env.TEST_DATABASE_URL);
    return;
  }
  const { startPostgres } = await import("../../dev/postgres.ts");
  const server = await startPostgres({ settings: { max_connections: "300", fsync: "off" } });
  provide("databaseUrl", server.url);
  return () => server.remove();
}
