const { once } = require('node:events');
const { readFileSync } = require('node:fs');
const { Readable } = require('node:stream');
const { dynamic, fragmentCache } = require('@x/fragment');
const { httpCache } = require('@x/http-cache');
const { pageCache } = require('@x/page-cache');
const express = require('express');
const { until } = require('../../../../test/support/waiting.js');
const { cc, serve, watchedCache } = require('./site.js');

test("httpCache's policy counts as the response's own, and its 304 spares the handler", async () => {
  const { cache, clock } = watchedCache();
  let runs = 0;
  const app = express().use(pageCache({ cache, duration: 'headers' }));
  app.get('/', httpCache({ etagSeed: () => 1, cacheControlHeader: 'public, max-age=60' }), (req, res) =>
    res.send(`run ${++runs}`),
  );
  const { ask } = await serve(app);
  expect((await ask({ Cookie: 'id=a' })).cache.detail).toBe('private');
  await ask();
  expect(await ask()).toMatchObject({ body: 'run 2', cache: { hit: true, ttl: 60 } });
  clock.advance(60);
  const headers = { 'cache-control': 'public, max-age=60' };
  expect(await ask()).toMatchObject({ body: 'run 2', headers, cache: { 'fwd-status': 304, ttl: 60 } });
});

test('a file from express.static is validated, and ranges come from the stored copy', async () => {
  const { cache, clock } = watchedCache();
  const text = readFileSync(__filename, 'utf8');
  const { ask } = await serve(
    express().use(pageCache({ cache, duration: 'headers' }), express.static(__dirname, { maxAge: '1m' })),
  );
  const get = (headers) => ask(headers, { path: '/together.test.js' });
  await get();
  clock.advance(60);
  expect(await get({ Range: 'bytes=6-13' })).toMatchObject({
    status: 206,
    body: text.slice(6, 14),
    cache: { 'fwd-status': 304 },
  });
  expect(await get()).toMatchObject({ body: text, cache: { hit: true } });
});

test("a value's own duration expires a page, which is then made again and not validated", async () => {
  const { cache, clock } = watchedCache();
  let loads = 0;
  const app = express().get('/', pageCache({ cache, duration: 'headers' }), async (req, res) => {
    res
      .set(cc('max-age=60', { ETag: '"same"' }))
      .send(`load ${await cache.getOrSet('n', () => ++loads, 10)}`);
  });
  const { ask } = await serve(app);
  await ask();
  clock.advance(10);
  expect((await ask()).body).toBe('load 2');
});

describe('a refresh', () => {
  async function refreshed(handler, ...earlier) {
    const { cache, clock, errors } = watchedCache();
    let runs = 0;
    const app = express().set('trust proxy', 'loopback');
    app.get(
      '/',
      earlier.map((create) => create(cache)),
      pageCache({ cache, staleWhileRevalidate: 30 }),
      (req, res) => handler(req, res, ++runs),
    );
    const { ask } = await serve(app);
    const sendRequest = () => ask({ 'X-Forwarded-Proto': 'https' });
    await sendRequest();
    clock.advance(65);
    await sendRequest();
    return {
      cache,
      errors,
      sendRequest,
      done: () => until(() => cache.stats().sets === 2, { attempts: 500 }),
    };
  }

  test("runs no hole's function, and counts as no miss", async () => {
    let fills = 0;
    const holes = (cache) => fragmentCache({ cache, dynamic: { count: () => ++fills } });
    const { cache, sendRequest, done } = await refreshed(
      (req, res, run) => res.send(`run ${run}, fill ${dynamic('count')}`),
      holes,
    );
    await done();
    expect([(await sendRequest()).body, cache.stats().misses]).toEqual(['run 2, fill 3', 1]);
  });

  test('has the protocol that the app trusts, and gives a stream back-pressure', async () => {
    const chunk = 'x'.repeat(100_000);
    const { sendRequest, done } = await refreshed(async (req, res, run) => {
      if (!res.write(`${req.protocol} ${run} ${chunk}`)) await once(res, 'drain');
      Readable.from(Array(5).fill(chunk)).pipe(res);
    });
    await done();
    expect((await sendRequest()).body).toBe(`https 2 ${chunk.repeat(6)}`);
  });

  test('that turns out to be endless is broken off', async () => {
    let isClosed = false;
    const { errors } = await refreshed((req, res, run) => {
      if (run === 1) return void res.send('page');
      res
        .on('close', () => (isClosed = true))
        .type('text/event-stream')
        .write(': open\n\n');
    });
    await until(() => isClosed, { attempts: 500 });
    expect(errors).toEqual([]);
  });
});

test.each([{ duration: 'header' }, { duration: 'headers', staleIfError: 'soon' }])(
  '%j is refused at start-up',
  (options) => {
    expect(() => pageCache({ cache: watchedCache().cache, ...options })).toThrow(
      /"(duration" option.*headers|staleIfError")/,
    );
  },
);
