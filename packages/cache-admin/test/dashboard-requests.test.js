const { cacheDashboard } = require('@x/cache-admin');
const { createCache } = require('@x/cache-core');
const connect = require('connect');
const cors = require('cors');
const express = require('express');
const express4 = require('express4');
const request = require('supertest');
const { remoteStore } = require('../../../test/support/stores');

const PATH = '/admin/cache';
const OWN_FORM = { 'Sec-Fetch-Site': 'same-origin' };

const mountOn = (create, before) => (dashboard) =>
  (before ? create().use(before) : create()).use(PATH, dashboard);

const HOSTS = {
  'Express 5': mountOn(express),
  'Express 5 after a form parser': mountOn(express, express.urlencoded()),
  'Express 5 after a text parser': mountOn(express, express.text({ type: '*/*' })),
  'Express 5 after a raw parser': mountOn(express, express.raw({ type: '*/*' })),
  'Express 5 as a route': (dashboard) => express().all(PATH, dashboard),
  'Express 4': mountOn(express4),
  'Express 4 after a form parser': mountOn(express4, express4.urlencoded({ extended: true })),
  'Express 4 after a JSON parser, which leaves an empty body': mountOn(express4, express4.json()),
  Connect: mountOn(connect),
  'a bare http server': (dashboard) => (req, res) => dashboard(req, res, () => res.writeHead(500).end()),
};

async function setUp({ host = HOSTS['Express 5'], authorize = () => true, store } = {}) {
  const cache = createCache({ store });
  await cache.set('post', 'text', { tags: 'posts & más' });
  await cache.set('other', 'text');
  const app = host(cacheDashboard({ cache, authorize }));
  const post = (fields, headers = OWN_FORM) => request(app).post(PATH).type('form').set(headers).send(fields);
  return { cache, app, post };
}

describe.each(Object.entries(HOSTS))('on %s', (_, host) => {
  test('serves the page and its stylesheet', async () => {
    const { app } = await setUp({ host });
    const { text } = await request(app).get(PATH).expect(200).expect('Content-Type', /html/);
    expect(text).toContain(`Process ${process.pid}`);
    await request(app).get(`${PATH}?stylesheet`).expect(200).expect('Content-Type', /css/);
  });

  test('invalidates a tag, and sends the browser back to the page', async () => {
    const { cache, app, post } = await setUp({ host });
    const { headers } = await post({ do: 'invalidate', tag: ' posts & más ' }).expect(303);
    expect(await cache.multiGet(['post', 'other'])).toEqual([undefined, 'text']);
    await request(app)
      .get(PATH + headers.location)
      .expect(200, /The tag is invalidated/);
  });
});

describe('authorize', () => {
  test('is required', () => {
    expect(() => cacheDashboard({ cache: createCache() })).toThrow(/"authorize" option is required/);
    expect(() => cacheDashboard({ cache: createCache(), authorize: true })).toThrow(/takes a function/);
  });

  test.each([false, undefined, 1, 'true', {}, Promise.resolve(false)])(
    'answering %p lets nothing in',
    async (answer) => {
      const { cache, app, post } = await setUp({ authorize: () => answer });
      await request(app)
        .get(PATH)
        .expect(403, 'Forbidden: you do not have access to this page.\n')
        .expect('Cache-Control', /no-store/);
      await post({ do: 'flush', confirm: 'yes' }).expect(403);
      expect(await cache.get('other')).toBe('text');
    },
  );

  test('may be async, and may answer the request itself', async () => {
    const { app } = await setUp({
      authorize: async (req, res) => req.query.in === '1' || res.redirect('/login'),
    });
    await request(app).get(PATH).expect(302).expect('Location', '/login');
    await request(app).get(`${PATH}?in=1`).expect(200);
  });

  test.each([new Error('no directory'), undefined, 'route'])(
    'rejecting with %p is an error, never a way on',
    async (thrown) => {
      const { app } = await setUp({ authorize: () => Promise.reject(thrown) });
      await request(app).get(PATH).expect(500);
    },
  );
});

describe('a change', () => {
  const FLUSH = { do: 'flush', confirm: 'yes' };

  test.each([
    { 'Sec-Fetch-Site': 'cross-site' },
    { 'Sec-Fetch-Site': 'same-site' },
    { 'Sec-Fetch-Site': 'cross-site', Host: 'app.test', Origin: 'http://app.test' },
    { Host: 'app.test', Origin: 'http://other.test' },
    { Host: 'app.test', Origin: 'http://app.test:8080' },
    { Origin: 'null' },
    {},
  ])('is refused with %j', async (headers) => {
    const { cache, post } = await setUp();
    await post(FLUSH, headers).expect(403);
    expect(await cache.get('other')).toBe('text');
  });

  test('is taken from a browser that sends only its Origin', async () => {
    const { cache, post } = await setUp();
    await post(FLUSH, { Host: 'App.test:8080', Origin: 'http://app.test:8080' }).expect(303);
    expect(await cache.get('other')).toBeUndefined();
  });

  test('is never made by a GET or another method', async () => {
    const { cache, app } = await setUp();
    await request(app).get(PATH).query(FLUSH).set(OWN_FORM).expect(200);
    await request(app).put(PATH).type('form').send(FLUSH).set(OWN_FORM).expect(405);
    expect(await cache.get('other')).toBe('text');
  });

  test.each([
    [{ do: 'flush' }, 400, /Tick the box/],
    [{ do: 'invalidate', tag: '  ' }, 400, /Give the tag/],
    [{ do: 'constructor' }, 400, /names no action/],
    [{ ...FLUSH, padding: 'x'.repeat(200_000) }, 413, /larger than 64 kB/],
  ])('with a wrong form says what is wrong (%#)', async (fields, status, message) => {
    const { cache, post } = await setUp();
    await post(fields).expect(status, message);
    expect(await cache.get('other')).toBe('text');
  });

  test('that the store fails is reported, without the words of the store', async () => {
    let broken = false;
    const store = remoteStore((name, args, proceed) =>
      broken ? Promise.reject(new Error('redis://:hunter2@db')) : proceed(),
    );
    const { cache, post } = await setUp({ store });
    cache.on('error', () => {});
    broken = true;
    const { text } = await post({ do: 'invalidate', tag: 'posts' }).expect(503, /not done yet/);
    expect(text).toMatch(/Down[^]*1 invalidation waiting/);
    expect(text).not.toContain('hunter2');
    await cache.close();
  });

  test('goes to the cache that was chosen', async () => {
    const caches = { pages: createCache(), 'a & b': createCache() };
    for (const cache of Object.values(caches)) await cache.set('key', 1);
    const app = express().use(cacheDashboard({ caches, authorize: () => true }));
    await request(app).post('/?cache=a+%26+b').type('form').set(OWN_FORM).send(FLUSH).expect(303);
    await request(app).post('/?cache=gone').type('form').set(OWN_FORM).send(FLUSH).expect(404);
    expect([await caches.pages.get('key'), await caches['a & b'].get('key')]).toEqual([1, undefined]);
  });
});

test('an app that lets every site read its responses does not open the dashboard to them', async () => {
  const { app } = await setUp({ host: mountOn(express, cors({ origin: true, credentials: true })) });
  const { headers } = await request(app).get(PATH).set('Origin', 'http://other.test').expect(200);
  expect(headers).not.toHaveProperty('access-control-allow-origin');
});

test.each([
  [{}, /either the "cache" option, or "caches"/],
  [{ cache: createCache(), caches: { main: createCache() } }, /either the "cache" option, or "caches"/],
  [{ caches: {} }, /"caches" option takes an object of caches by name/],
  [{ cache: new Map() }, /takes a cache from createCache/],
])('wrong caches throw at start-up (%#)', (options, message) => {
  expect(() => cacheDashboard({ ...options, authorize: () => true })).toThrow(message);
});
