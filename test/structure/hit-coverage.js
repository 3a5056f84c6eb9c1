// Prints the source files whose functions run during one page hit in memory.
const { once } = require('node:events');
const http = require('node:http');
const { Session } = require('node:inspector/promises');

async function main() {
  const session = new Session();
  session.connect();
  await session.post('Profiler.enable');
  // Before the packages load, or V8 has no counters for their functions.
  await session.post('Profiler.startPreciseCoverage', { callCount: true });
  const { createCache } = require('@x/cache-core');
  const { pageCache } = require('@x/page-cache');
  const cache = createCache();
  const pages = pageCache({ cache, tags: ['posts'] });
  const app = require('express')().get('/', pages, (req, res) => res.send('<p>A page</p>'.repeat(200)));
  const server = app.listen(0, '127.0.0.1');
  await once(server, 'listening');

  async function get() {
    const options = { host: '127.0.0.1', port: server.address().port, agent: false };
    const [response] = await once(
      http.get({ ...options, headers: { 'accept-encoding': 'gzip' } }),
      'response',
    );
    await response.toArray();
    return response.headers['cache-status'];
  }
  // The miss, the hit that compresses, and one after that has settled.
  for (let request = 0; request < 3; request++) await get();
  // After a write the hit must read the store, which is the longer way.
  await cache.set('other', 1);
  await session.post('Profiler.takePreciseCoverage');
  const status = await get();
  const { result } = await session.post('Profiler.takePreciseCoverage');
  server.close();

  const ran = result.filter(({ functions }) => functions.some(({ ranges }) => ranges[0].count > 0));
  const files = ran.flatMap(({ url }) => /\/packages\/([\w-]+\/dist\/.*)/.exec(url)?.[1] ?? []);
  console.log(JSON.stringify({ status, files }));
}

main();
