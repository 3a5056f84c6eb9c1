// Run as `node --expose-gc measure.js <name>`, in a process of its own: jest's heap and hooks would be in the way.
const { createHook } = require('node:async_hooks');
const { once } = require('node:events');
const http = require('node:http');
const { pipeline } = require('node:stream/promises');
const { createCache, memoryStore } = require('@x/cache-core');
const { pageCache } = require('@x/page-cache');

const MB = 1024 * 1024;
const agent = new http.Agent({ keepAlive: true, maxSockets: 4 });

function retained() {
  for (let time = 0; time < 2; time++) globalThis.gc();
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  return heapUsed + arrayBuffers;
}

async function listen(listener) {
  const server = http.createServer(listener).listen(0, '127.0.0.1').unref();
  await once(server, 'listening');
  return async (path, headers) => {
    const request = http.get({ host: '127.0.0.1', port: server.address().port, path, headers, agent });
    let length = 0;
    for await (const chunk of (await once(request, 'response'))[0]) length += chunk.length;
    return length;
  };
}

const MEASURES = {
  async stream() {
    const cached = pageCache({ cache: createCache() });
    const before = retained();
    let most = 0;
    function* body() {
      for (let chunk = 0; chunk < 500; chunk++) {
        if (chunk % 50 === 4) most = Math.max(most, retained() - before);
        yield Buffer.alloc(MB);
      }
    }
    const get = await listen((req, res) => cached(req, res, () => pipeline(body, res)));
    return { sent: (await get('/')) / MB, retained: most / MB };
  },

  async crowd() {
    const maxSize = 4 * MB;
    const cache = createCache({ store: memoryStore({ maxSize }) });
    const cached = pageCache({ cache });
    const page = (req, res) =>
      res.setHeader('Content-Type', 'text/html').setHeader('Vary', 'X-V').end(req.url.repeat(400));
    const get = await listen((req, res) => cached(req, res, () => page(req, res)));
    const sendRequest = async (from, to) => {
      for (let id = from; id < to; id += 4)
        await Promise.all(
          [0, 1, 2, 3].map((step) =>
            get(`/${id + (step % 2)}`, { 'x-v': id + step, 'accept-encoding': 'gzip' }),
          ),
        );
    };
    await sendRequest(0, 200);
    await cache.flush();
    const before = retained();
    await sendRequest(200, 5000);
    return { stored: cache.stats().sets, shareOfMaxSize: (retained() - before) / maxSize };
  },

  async hit() {
    const cached = pageCache({ cache: createCache(), tags: ['a', 'b'] });
    const seen = [];
    let promises = 0;
    const hook = createHook({ init: (id, type) => (promises += type === 'PROMISE') });
    const get = await listen((req, res) => {
      promises = 0;
      hook.enable();
      cached(req, res, async () => res.setHeader('Content-Type', 'text/html').end('page '.repeat(1000)));
      hook.disable();
      seen.push({ promises, ended: res.writableEnded });
    });
    for (const coding of ['gzip', 'gzip', 'gzip', 'br', 'identity'])
      await get('/', { 'accept-encoding': coding });
    return { miss: seen[0], hits: seen.slice(2) };
  },
};

MEASURES[process.argv[2]]().then((result) => {
  console.log(JSON.stringify(result));
  agent.destroy();
});
