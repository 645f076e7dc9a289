// A TCP proxy that holds back each chunk for half of a round trip. It prints its port.
import { connect, createServer } from "node:net";

const [host, port, roundTripMs] = process.argv.slice(2);

function relay(from, to) {
  const later = (act) => setTimeout(act, roundTripMs / 2);
  from.on("data", (chunk) => later(() => to.write(chunk)));
  from.on("close", () => later(() => to.end()));
  from.on("error", () => to.destroy());
}

const server = createServer({ noDelay: true }, (client) => {
  const address = host.startsWith("/") ? { path: `${host}/.s.PGSQL.${port}` } : { host, port };
  const database = connect({ ...address, noDelay: true });
  relay(client, database);
  relay(database, client);
});
server.listen(0, "127.0.0.1", () => console.log(server.address().port));
