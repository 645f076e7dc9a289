export default async function setup({ provide }) {
  if (process.env.TEST_DATABASE_URL) {
    provide("databaseUrl", process.env.TEST_DATABASE_URL);
    return;
  }
  const { startPostgres } = await import("../../dev/postgres.ts");
  const server = await startPostgres({
    settings: { max_connections: "300", fsync: "off", full_page_writes: "off" },
  });
  provide("databaseUrl", server.url);
  return () => server.remove();
}
