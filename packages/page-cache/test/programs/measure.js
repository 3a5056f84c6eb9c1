// Run as `node --expose-gc measure.js <name>`, in a process of its own: jest's heap and hooks would be in the way.
const { createHook } = require('node:async_hooks');
const { once } = require('node:events');
const http = require('node:http');
const net = require('node:net');
const { pipeline } = require('node:stream/promises');
const { setTimeout: pause } = require('node:timers/promises');
const { createCache, memoryStore } = require('@x/cache-core');
const { pageCache } = require('@x/page-cache');
const { remoteStore } = require('../../../../test/support/stores');

const MB = 1024 * 1024;
const agent = new http.Agent({ keepAlive: true, maxSockets: 4 });

function retained() {
  for (let time = 0; time < 2; time++) globalThis.gc();
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  return heapUsed + arrayBuffers;
}

async function settledMemory() {
  retained();
  await pause(50);
  return retained();
}

/** Gives each read its own bytes, as a server does. */
const copyingStore = () =>
  remoteStore(async (name, args, proceed) =>
    name === 'get' ? (await proceed()).map((value) => value && Buffer.from(value)) : proceed(),
  );

async function listen(listener) {
  const server = http.createServer(listener).listen(0, '127.0.0.1').unref();
  await once(server, 'listening');
  const { port } = server.address();
  const get = async (path, headers) => {
    const request = http.get({ host: '127.0.0.1', port, path, headers, agent });
    let length = 0;
    for await (const chunk of (await once(request, 'response'))[0]) length += chunk.length;
    return length;
  };
  return Object.assign(get, { port });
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

  /** How many copies of a stored page are held for 12 clients that don't read it. HTML is stored compressed. */
  async slowReaders() {
    const size = 8 * MB;
    const copies = {};
    for (const type of ['image/png', 'text/html']) {
      const cache = createCache({ store: copyingStore(), timeout: '1m' });
      const cached = pageCache({ cache, maxBodySize: size });
      const answers = [];
      const get = await listen((req, res) => {
        answers.push(res);
        cached(req, res, () => res.setHeader('Content-Type', type).end(Buffer.alloc(size)));
      });
      while (cache.stats().hits < 2) await get('/', { 'accept-encoding': 'gzip' });
      const before = await settledMemory();
      const clients = [];
      while (clients.length < 12) {
        const index = answers.length;
        clients.push(net.connect(get.port, '127.0.0.1').pause());
        clients.at(-1).write(`GET / HTTP/1.1\r\nHost: 127.0.0.1:${get.port}\r\n\r\n`);
        while (!answers[index]?.writableEnded) await pause(5);
      }
      copies[type] = ((await settledMemory()) - before) / size;
      for (const client of clients) client.destroy();
      while (answers.some((res) => !res.closed)) await pause(5);
    }
    return copies;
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
