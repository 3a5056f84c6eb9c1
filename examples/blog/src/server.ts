import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { createApp } from './app.js';
import { createTables } from './data/schema.js';
import { seed } from './data/seed.js';
import { port } from './environment.js';
import { openServices } from './services.js';

const HOST = '127.0.0.1';
const GRACE_MS = 2000;

async function main(): Promise<void> {
  const services = await openServices();
  await createTables(services.db);
  await seed(services.db);

  const server = createServer(createApp(services)).listen(port, HOST);
  await once(server, 'listening');
  const stopped = Promise.race([once(process, 'SIGINT'), once(process, 'SIGTERM')]);
  console.log(`The blog is at http://${HOST}:${(server.address() as AddressInfo).port}/`);

  await stopped;
  // Browsers open connections that they never use, and close() would wait for those.
  setTimeout(() => server.closeAllConnections(), GRACE_MS).unref();
  await once(server.close(), 'close');
  await services.close();
}

main().catch((error: unknown) => {
  console.error(error);
  process.exit(1);
});
