// Run with --expose-gc. Prints what is left after many requests whose hole never settles.
const { once } = require('node:events');
const http = require('node:http');
const { setTimeout: pause } = require('node:timers/promises');
const { createCache } = require('@x/cache-core');
const { dynamic, fragmentCache } = require('@x/fragment');
const { pageCache } = require('@x/page-cache');

const REQUESTS = 10_000;
const AT_ONCE = 100;

// One promise for all, which outlives them, as that of a connection which never opens would.
const never = new Promise(() => {});
const cache = createCache().on('error', () => {});
const holes = fragmentCache({
  cache,
  dynamic: {
    late: { fill: () => never, timeout: 5, fallback: 'fallback' },
    left: { fill: () => never, timeout: '1h', fallback: 'fallback', defer: true },
  },
});
// Every other request bypasses the page cache.
const pages = pageCache({ cache, duration: '1h', except: ['/uncached/*'] });
const requests = [];
const server = http.createServer((req, res) => {
  requests.push(new WeakRef(req));
  const send = () =>
    res.setHeader('Content-Type', 'text/html').end(`<p>${dynamic(req.url.split('/').at(-1))}`);
  holes(req, res, () => pages(req, res, send));
});

async function main(hole) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const agent = new http.Agent({ keepAlive: true });
  let [sent, fallbacks] = [0, 0];
  const visit = async () => {
    while (sent < REQUESTS) {
      const path = `${sent++ % 2 ? '/uncached' : ''}/${hole}`;
      const [response] = await once(
        http.get({ host: '127.0.0.1', port: server.address().port, path, agent }),
        'response',
      );
      let text = '';
      // Leaving the loop closes the connection.
      for await (const chunk of response) if ((text += chunk).includes('-->fallback')) break;
      if (text.includes('fallback')) fallbacks++;
    }
  };
  await Promise.all(Array.from({ length: AT_ONCE }, visit));
  agent.destroy();
  await once(server.close(), 'close');
  for (let round = 0; round < 3; round++) await pause(20).then(() => globalThis.gc());
  const timers = process.getActiveResourcesInfo().filter((kind) => kind === 'Timeout').length;
  console.log(
    JSON.stringify({ fallbacks, timers, requests: requests.filter((request) => request.deref()).length }),
  );
}

void main(process.argv[2]);
