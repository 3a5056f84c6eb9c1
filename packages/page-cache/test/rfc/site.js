const { once } = require('node:events');
const http = require('node:http');
const { createCache } = require('@x/cache-core');
const { pageCache } = require('@x/page-cache');
const { parseList } = require('structured-headers');
const { fakeClock } = require('../../../../test/support/clock.js');

const START = Date.UTC(2030, 0, 1);
const cleanUps = [];

afterEach(() => Promise.all(cleanUps.splice(0).map((cleanUp) => cleanUp())));

/** The HTTP date so many seconds after the fake clock's start. */
const dateAt = (seconds) => new Date(START + seconds * 1000).toUTCString();

/** Our member of `Cache-Status`, read as a structured field. */
function statusOf(field) {
  const [name, parameters] = parseList(field).at(-1);
  expect(String(name)).toBe('x-cache');
  return Object.fromEntries(
    [...parameters].map(([key, value]) => [key, typeof value === 'object' ? String(value) : value]),
  );
}

/** Serves `listener` until the test ends, and gives a client that sends exactly the headers it is told. */
async function serve(listener) {
  const server = http.createServer(listener).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  const agent = new http.Agent({ keepAlive: true });
  cleanUps.push(() => {
    agent.destroy();
    server.close().closeAllConnections();
  });
  async function ask(headers = {}, { method = 'GET', path = '/', body } = {}) {
    const interim = [];
    const req = http.request({ host: '127.0.0.1', port, agent, method, path, headers });
    const [res] = await once(
      req.on('information', (head) => interim.push(head.statusCode)).end(body),
      'response',
    );
    const bytes = Buffer.concat(await res.toArray());
    const cache = res.headers['cache-status'] && statusOf(res.headers['cache-status']);
    return { res, status: res.statusCode, headers: res.headers, bytes, body: String(bytes), cache, interim };
  }
  return { server, port, ask };
}

/** A cache on a fake clock, and the messages of its `error` events. */
function watchedCache(options) {
  const clock = fakeClock(START);
  const errors = [];
  const cache = createCache(options).on('warning', () => {});
  cache.on('error', (error) => errors.push(error.message));
  cleanUps.push(() => cache.close());
  return { cache, clock, errors };
}

/**
 * A page cache in front of a handler. `answer(headers, status)` or `answer(handler)` says what it does
 * from then on. Its bodies count its runs: "run 1", "run 2". `seen` holds the requests that reached it.
 */
async function site(headers, options = {}, cacheOptions = {}) {
  const watched = watchedCache(cacheOptions);
  const middleware = pageCache({ cache: watched.cache, duration: 'headers', ...options });
  const seen = [];
  let handler;
  const answer = (given, status = 200) => {
    handler =
      typeof given === 'function' ? given : (req, res, body) => res.writeHead(status, given).end(body);
  };
  answer(headers);
  const served = await serve((req, res) =>
    middleware(req, res, (error) => {
      if (error) return void res.writeHead(500).end(error.message);
      seen.push({ method: req.method, headers: { ...req.headers } });
      handler(req, res, `run ${seen.length}`);
    }),
  );
  return { ...watched, ...served, seen, answer };
}

/** Whether a response is served again, without the handler, so many seconds after it was made. */
async function isReused(headers, { after = 0, status = 200, first, second = first, options } = {}) {
  const { ask, answer, clock, seen } = await site(headers, options);
  answer(headers, status);
  await ask(first);
  clock.advance(after);
  expect((await ask(second)).status).toBe(status);
  return seen.length === 1;
}

/** Checks that a response is reused for exactly so many seconds. */
async function expectLifetime(headers, seconds, status = 200) {
  if (seconds > 0) expect(await isReused(headers, { status, after: seconds - 0.5 })).toBe(true);
  expect(await isReused(headers, { status, after: seconds })).toBe(false);
}

const cc = (directives, others) => ({ 'Cache-Control': directives, ...others });

module.exports = { cc, dateAt, expectLifetime, isReused, serve, site, statusOf, watchedCache };
