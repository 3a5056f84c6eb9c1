const { once } = require('node:events');
const net = require('node:net');
const { gunzipSync } = require('node:zlib');
const { dynamic, fragmentCache } = require('@x/fragment');
const { pageCache } = require('@x/page-cache');
const compression = require('compression');
const connect = require('connect');
const express = require('express');
const session = require('express-session');
const express4 = require('express4');
const { createProxyMiddleware } = require('http-proxy-middleware');
const { gate, settle, until } = require('../../../../test/support/waiting.js');
const { cc, serve, watchedCache } = require('./site.js');

const FILLER = 'filler '.repeat(20_000);
const GZIP = { 'Accept-Encoding': 'gzip' };
const textOf = ({ headers, bytes }) =>
  String(headers['content-encoding'] === 'gzip' ? gunzipSync(bytes) : bytes);
const quiet = (error, req, res, next) => (res.headersSent ? next(error) : res.writeHead(500).end(FILLER));

describe.each([
  ['Express 5', express],
  ['Express 4', express4],
  ['Connect', connect],
])('on %s', (_, createApp) => {
  describe.each(['before', 'after'])('with compression() %s the cache', (place) => {
    async function start(options) {
      const watched = watchedCache();
      const layers = [compression(), pageCache({ cache: watched.cache, duration: 'headers', ...options })];
      const state = { runs: 0, version: 1, failing: false };
      const app = createApp();
      app.use((req, res, next) => next(void res.setHeader('X-Request', req.headers['x-request'] ?? '')));
      for (const layer of place === 'before' ? layers : layers.reverse()) app.use('/shop', layer);
      app.use('/shop', (req, res) => {
        state.runs++;
        res.setHeader('Content-Type', 'text/plain');
        if (state.failing) throw new Error('down');
        res.setHeader('Cache-Control', 'max-age=60').setHeader('ETag', `"${state.version}"`);
        if (req.headers['if-none-match'] === `"${state.version}"`) return res.writeHead(304).end();
        res.write(`v${state.version} `);
        return res.end(FILLER);
      });
      const { ask } = await serve(app.use(quiet));
      const sendRequest = (headers) => ask({ ...GZIP, ...headers }, { path: '/shop/tea?cup=1' });
      await sendRequest();
      await until(() => watched.cache.stats().sets === 1);
      watched.clock.advance(65);
      return { ...watched, state, sendRequest };
    }

    test.each([60, 'headers'])(
      'a page is refreshed behind its stale copy, with duration: %j',
      async (duration) => {
        const { state, sendRequest, errors } = await start({ duration, staleWhileRevalidate: 30 });
        state.version = 2;
        expect(textOf(await sendRequest())).toBe(`v1 ${FILLER}`);
        await until(async () => textOf(await sendRequest()) === `v2 ${FILLER}`, { attempts: 200 });
        expect([state.runs, errors]).toEqual([2, []]);
      },
    );

    test("a validated page is sent whole, with this request's earlier headers", async () => {
      const { sendRequest } = await start();
      const validated = await sendRequest({ 'X-Request': 'second' });
      expect(validated).toMatchObject({
        status: 200,
        headers: { 'x-request': 'second' },
        cache: { 'fwd-status': 304 },
      });
      expect(textOf(validated)).toBe(`v1 ${FILLER}`);
      expect(textOf(await sendRequest({ 'Accept-Encoding': 'identity' }))).toBe(`v1 ${FILLER}`);
    });

    test.each([60, 'headers'])(
      'a stale page stands in for a thrown error, with duration: %j',
      async (duration) => {
        const { state, sendRequest } = await start({ duration, staleIfError: 30 });
        state.failing = true;
        const stale = await sendRequest({ 'X-Request': 'second' });
        expect(stale).toMatchObject({
          status: 200,
          headers: { 'x-request': 'second' },
          cache: { 'fwd-status': 500 },
        });
        expect(textOf(stale)).toBe(`v1 ${FILLER}`);
      },
    );
  });
});

test('a refresh sends nothing down a keep-alive connection, and outlives it', async () => {
  const { cache, clock } = watchedCache();
  const [slow, halfWay] = [gate(), gate()];
  let runs = 0;
  const app = express().get('/other', (req, res) => res.send('other'));
  app.get('/', pageCache({ cache, staleWhileRevalidate: 30 }), async (req, res) => {
    if (++runs === 1) return res.send('old');
    res.writeEarlyHints({ link: '</a.css>; rel=preload' });
    res.write('new ');
    halfWay.open();
    await slow.promise;
    return res.end(req.ip);
  });
  const { ask, port } = await serve(app);
  await ask();
  clock.advance(65);
  const socket = net.connect(port, '127.0.0.1');
  const get = (path, more = '') =>
    socket.write(`GET ${path} HTTP/1.1\r\nHost: 127.0.0.1:${port}\r\n${more}\r\n`);
  get('/');
  await halfWay.promise;
  get('/other', 'Connection: close\r\n');
  const wire = String(Buffer.concat(await socket.toArray()));
  expect(wire.replace(/\r\n.*?\r\n\r\n/gs, ' … ')).toBe('HTTP/1.1 200 OK … oldHTTP/1.1 200 OK … other');
  slow.open();
  await until(async () => (await ask()).body === 'new 127.0.0.1', { attempts: 200 });
  expect(runs).toBe(2);
});

test('a refresh that starts a session is not stored', async () => {
  const { cache, clock } = watchedCache();
  let runs = 0;
  const app = express().use(session({ secret: 'test', resave: false, saveUninitialized: false }));
  app.get('/', pageCache({ cache, staleWhileRevalidate: 30 }), (req, res) => {
    if (++runs > 1) req.session.token = runs;
    res.send(`token ${req.session.token}`);
  });
  const { ask } = await serve(app);
  await ask();
  clock.advance(65);
  await ask();
  await until(() => runs === 2);
  await settle();
  expect((await ask()).body).toBe('token 3');
});

test('a refresh that earlier middleware turns away is reported', async () => {
  const { cache, clock, errors } = watchedCache();
  let allowed = 2;
  const app = express().use((req, res, next) => (allowed-- > 0 ? next() : res.sendStatus(429)));
  const { ask } = await serve(
    app.use(pageCache({ cache, staleWhileRevalidate: 30 }), (req, res) => res.send('page')),
  );
  await ask();
  clock.advance(65);
  expect((await ask()).body).toBe('page');
  await until(() => errors.length > 0);
  expect(errors).toEqual([expect.stringMatching(/429.*before it reached/)]);
});

test('a request with a body is not repeated, but waits for the handler', async () => {
  const { cache, clock } = watchedCache();
  let runs = 0;
  const pages = pageCache({
    cache,
    methods: ['POST'],
    variations: (req) => req.body,
    staleWhileRevalidate: 30,
  });
  const { ask } = await serve(
    express().post('/', express.text(), pages, (req, res) => res.send(`${req.body} ${++runs}`)),
  );
  const post = () => ask({ 'Content-Type': 'text/plain' }, { method: 'POST', body: 'tea' });
  await post();
  clock.advance(65);
  expect((await post()).body).toBe('tea 2');
});

test('through http-proxy-middleware, a refresh goes on after its visitor has left', async () => {
  const { cache, clock, errors } = watchedCache();
  const slow = gate();
  let runs = 0;
  const origin = await serve(async (req, res) => {
    if (++runs > 1) await slow.promise;
    res.sendDate = false;
    res.writeHead(200, cc('max-age=60, stale-while-revalidate=30')).end(`v${runs} ${FILLER}`);
  });
  const proxy = createProxyMiddleware({ target: `http://127.0.0.1:${origin.port}` });
  const { ask } = await serve(express().use(pageCache({ cache, duration: 'headers' }), proxy));
  await ask();
  clock.advance(65);
  const stale = await ask({ Connection: 'close' });
  expect(stale.body).toBe(`v1 ${FILLER}`);
  if (!stale.res.req.socket.closed) await once(stale.res.req.socket, 'close');
  slow.open();
  await until(async () => (await ask()).body === `v2 ${FILLER}`, { attempts: 200 });
  expect([runs, errors]).toEqual([2, []]);
});

describe("holes, with duration: 'headers'", () => {
  async function start(directives) {
    const watched = watchedCache();
    const state = { runs: 0, failing: false };
    const app = express();
    app.use(fragmentCache({ cache: watched.cache, dynamic: { who: async (req) => req.get('X-Who') } }));
    app.get('/', pageCache({ cache: watched.cache, duration: 'headers' }), (req, res) => {
      res.status(state.failing ? 503 : 200).set(cc(directives));
      res.send(`run ${++state.runs} for ${dynamic('who')}`);
    });
    const { ask } = await serve(app);
    await ask({ 'X-Who': 'a' });
    return { ...watched, state, sendRequest: (who, headers) => ask({ 'X-Who': who, ...headers }) };
  }

  test('are filled on a hit, which is private and whole', async () => {
    const { sendRequest } = await start('public, max-age=60');
    const headers = { 'cache-control': 'private, max-age=60' };
    expect(await sendRequest('b', { Range: 'bytes=0-1' })).toMatchObject({
      status: 200,
      body: 'run 1 for b',
      headers,
    });
  });

  test('are filled in a stale page, and in the one that a refresh stored', async () => {
    const { sendRequest, clock } = await start('max-age=60, stale-while-revalidate=30');
    clock.advance(65);
    expect((await sendRequest('b')).body).toBe('run 1 for b');
    await until(async () => (await sendRequest('c')).body === 'run 2 for c', { attempts: 200 });
  });

  test('are filled in a page that stands in for an error page with holes of its own', async () => {
    const { sendRequest, clock, state } = await start('max-age=60, stale-if-error=30');
    clock.advance(65);
    state.failing = true;
    expect(await sendRequest('b')).toMatchObject({ status: 200, body: 'run 1 for b' });
  });
});
