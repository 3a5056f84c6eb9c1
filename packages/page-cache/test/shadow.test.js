const { randomUUID } = require('node:crypto');
const { memoryStore } = require('@x/cache-core');
const { coreOf } = require('@x/cache-core/internal');
const { inspectPage, pageCache } = require('@x/page-cache');
const { varnish } = require('@x/page-cache/cdn');
const compression = require('compression');
const express = require('express');
const { fakeClock } = require('../../../test/support/clock');
const { serve } = require('../../../test/support/site');
const { remoteStore } = require('../../../test/support/stores');
const { gate, settle, until } = require('../../../test/support/waiting');
const { html, middleware, onEachHost, PAGE, testCache } = require('./support');

const GZIP = { 'accept-encoding': 'gzip' };
const MODES = [
  ['shadow', { shadow: true }],
  ['verify', { verify: 1 }],
];

/** Keeps the cache's events. `visit` waits for the page to be stored, or for the comparison. */
function watch(site) {
  const seen = { mismatch: [], compare: [], hit: [], miss: [], set: [], refuse: [] };
  for (const [name, events] of Object.entries(seen))
    coreOf(site.cache).events.on(name, (event) => events.push(event));
  const outcomes = () => seen.compare.length + seen.set.length + seen.refuse.length;
  const visit = async (...args) => {
    const before = outcomes();
    const response = await site.get(...args);
    await until(() => outcomes() > before);
    await settle();
    return response;
  };
  return Object.assign(site, seen, { visit });
}

onEachHost((start, { name, build }) => {
  const placements = [
    ['plain', () => ({})],
    ['on a shared store', () => ({ using: { store: remoteStore() } })],
    ...(name.includes('HTTP/2')
      ? []
      : [
          ['compressed before the cache', () => ({ before: [compression()] })],
          ['compressed after the cache', () => ({ after: [compression()] })],
        ]),
  ];

  describe.each(MODES)('%s', (mode, options) => {
    test.each(placements)('reports a variable that the cache cannot know of, %s', async (_, place) => {
      let price = 'twelve';
      const site = watch(
        await start((req, res) => html(res, `${PAGE}€${price}${PAGE}`), { ...options, ...place() }),
      );
      await site.visit('/a?b', GZIP);
      expect((await site.visit('/a?b', GZIP)).cacheStatus).toBe(`x-cache; fwd=bypass; detail=${mode}`);
      expect(site.mismatch).toEqual([]);
      price = 'thirty';
      expect((await site.visit('/a?b', GZIP)).text).toContain('€thirty');
      const excerpt = (text) =>
        expect.stringMatching(new RegExp(`^…[^\ufffd]{30,60}€${text}[^\ufffd]{50,100}…$`));
      expect(site.mismatch).toEqual([
        { route: '/a', key: '/a?b', stored: excerpt('twelve'), fresh: excerpt('thirty') },
      ]);
      // `verify` has replaced the page. `shadow` counts each request that would have got the wrong one.
      await until(() => site.set.length === (mode === 'verify' ? 2 : 1));
      await site.visit('/a?b');
      expect([site.mismatch.length, site.runs, site.hit.length, site.miss.length]).toEqual([
        mode === 'verify' ? 1 : 2,
        4,
        3,
        1,
      ]);
      expect(site.errors).toEqual([]);
    });

    test.each(placements)(
      'passes over holes, dates and what earlier middleware set, %s',
      async (_, place) => {
        const { before = [], ...rest } = place();
        const identify = middleware((req, res) => res.setHeader('X-Request-Id', randomUUID()));
        const handler = (req, res, { run, hole }) => {
          const date = new Date(run * 1e9).toUTCString();
          html(res, PAGE + hole('token', 7) + PAGE, { Date: date, Expires: date });
        };
        const site = watch(
          await start(handler, {
            ...options,
            ...rest,
            before: [identify, ...before],
            holes: { token: { fill: () => randomUUID() } },
          }),
        );
        for (const headers of [GZIP, {}, GZIP]) await site.visit('/', headers);
        expect(site.compare.map(({ differs }) => differs)).toEqual([false, false]);
        expect(site.set).toHaveLength(1);
      },
    );
  });

  test('in shadow mode the client gets what it would without the page cache', async () => {
    // As a minifier does, it counts on the head not being sent before its own `end`.
    const rewriting = middleware((req, res) => {
      const { end } = res;
      res.end = (...args) => (res.headersSent || res.setHeader('X-Rewritten', 'yes'), end.apply(res, args));
    });
    const handler = (req, res) => {
      if (req.headers['if-none-match']) return res.writeHead(304, { 'X-Answered': 'early' }).end();
      if (req.url === '/stream') return (res.write(PAGE), res.end(PAGE));
      const headers = { ETag: '"1"', 'Cache-Control': 'public, max-age=60' };
      return html(res, req.url === '/small' ? `${req.headers.cookie}` : PAGE, headers);
    };
    const common = {
      shared: 'auto',
      before: [...(name.includes('HTTP/2') ? [] : [compression()]), rewriting],
    };
    const shadowed = watch(await start(handler, { ...common, shadow: true }));
    const bare = await serve(build([...common.before, handler]));
    const seenBy = ({ status, headers, raw }) => [status, { ...headers, date: 0, 'cache-status': 0 }, raw];
    for (const path of ['/', '/small', '/stream']) {
      for (const headers of [
        { 'if-none-match': '"1"' },
        GZIP,
        GZIP,
        {},
        { cookie: 'sid=1' },
        { cookie: 'sid=1' },
        { 'if-none-match': '"1"' },
        { range: 'bytes=0-3' },
      ]) {
        expect(seenBy(await shadowed.get(path, headers))).toEqual(seenBy(await bare.get(path, headers)));
        expect(seenBy(await shadowed.head(path, headers))).toEqual(seenBy(await bare.head(path, headers)));
      }
    }
    expect(shadowed.compare.length).toBeGreaterThanOrEqual(12);
    expect([shadowed.mismatch, shadowed.errors]).toEqual([[], []]);
  });
});

async function start(options, handler, { store, cdn, after = [] } = {}) {
  const made = testCache({ store, ...(cdn && { cdn }) });
  const app = express()
    .use(pageCache({ cache: made.cache, ...options }), ...after)
    .get('/posts/:id', handler);
  return watch({ ...made, ...(await serve(app)) });
}

describe.each(MODES)('%s', (mode, options) => {
  test.each([
    ['a status', (res) => res.status(404), 'status 200', 'status 404'],
    ['a header', (res) => res.set('X-Price', '7'), 'x-price: ', 'x-price: 7'],
    [
      'a cookie, without its value',
      (res) => res.cookie('sid', 'secret'),
      'set-cookie: ',
      'set-cookie: sid=…',
    ],
    ['a body over the limit', (res) => res.type('html').write(PAGE), 'same', '(a body over maxBodySize)'],
  ])('reports %s, though the fresh response is not one to store', async (_, change, stored, fresh) => {
    let runs = 0;
    const site = await start({ ...options, maxBodySize: 1000 }, (req, res) => {
      res.type('html');
      if (runs++ > 0) change(res);
      res.end('same');
    });
    await site.visit('/posts/1');
    await site.visit('/posts/1');
    expect(site.mismatch).toEqual([{ route: '/posts/:id', key: '/posts/1', stored, fresh }]);
    const isKept = mode === 'shadow' || fresh === 'x-price: 7';
    expect(await inspectPage(site.cache, '/posts/1')).toHaveLength(Number(isKept));
  });

  test('does not report a page that was invalidated while the handler ran', async () => {
    let runs = 0;
    const site = await start({ ...options, tags: 'posts' }, async (req, res) => {
      if (runs++ > 0) await site.cache.invalidate('posts');
      res.send(`run ${runs}`);
    });
    await site.visit('/posts/1');
    expect((await site.get('/posts/1')).text).toBe('run 2');
    await settle();
    expect(site.compare).toEqual([]);
  });

  test("works with duration: 'headers'", async () => {
    let text = 'old';
    const site = await start({ ...options, duration: 'headers' }, (req, res) =>
      res.set('Cache-Control', 'max-age=60').send(text),
    );
    await site.visit('/posts/1');
    await site.visit('/posts/1');
    text = 'new';
    expect((await site.visit('/posts/1')).text).toBe('new');
    expect([site.compare.length, site.mismatch]).toMatchObject([2, [{ stored: 'old', fresh: 'new' }]]);
  });
});

describe('shadow', () => {
  test('counts the hits and the handler time that it would have saved', async () => {
    let now = 0;
    jest.spyOn(performance, 'now').mockImplementation(() => now);
    const site = await start({ shadow: true }, (req, res) => ((now += 40), res.send('page')));
    await site.visit('/posts/1');
    await site.visit('/posts/1');
    expect(site.hit).toEqual([
      { level: 'page', key: '/posts/1', route: '/posts/:id', shadow: true, saved: 40 },
    ]);
  });

  test('lets no request wait for another', async () => {
    const [held, arrived] = [gate(), []];
    const site = await start(
      { shadow: true },
      async (req, res) => {
        if (arrived.push(req) === 5) held.open();
        await held.promise;
        res.send('page');
      },
      { store: remoteStore() },
    );
    const responses = await Promise.all(Array.from({ length: 5 }, () => site.get('/posts/1')));
    expect(responses.map(({ text }) => text)).toEqual(Array(5).fill('page'));
  });

  test.each([
    [{ staleWhileRevalidate: 60 }, {}],
    [{ staleIfError: 60 }, {}],
    [{ duration: 'headers' }, { 'cache-control': 'only-if-cached' }],
    [{ duration: 'headers' }, { 'cache-control': 'max-stale' }],
  ])('serves no stale page, and makes no request of its own, with %j and %j', async (options, headers) => {
    const clock = fakeClock();
    let runs = 0;
    const site = await start({ shadow: true, duration: 1, ...options }, (req, res) =>
      res
        .status(runs++ === 0 ? 200 : 500)
        .set('Cache-Control', 'max-age=1')
        .send(`run ${runs}`),
    );
    await site.visit('/posts/1');
    clock.advance(2);
    expect(await site.visit('/posts/1', headers)).toMatchObject({ status: 500, text: 'run 2' });
    expect(runs).toBe(2);
  });

  test('keys a page by what later middleware reads as the head goes out', async () => {
    const stamping = middleware((req, res) => {
      const { writeHead } = res;
      res.writeHead = (...args) => writeHead.apply(res.set('X-Currency', req.get('x-currency')), args);
    });
    const site = await start({ shadow: true }, (req, res) => res.send('page'), { after: [stamping] });
    for (const currency of ['EUR', 'USD', 'EUR']) await site.visit('/posts/1', { 'x-currency': currency });
    expect([site.miss.map(({ cause }) => cause), site.mismatch]).toEqual([['absent', 'variant'], []]);
  });

  test("follows a POST's purge with duration: 'headers'", async () => {
    const saving = (req, res, next) => (req.method === 'POST' ? res.end('saved') : next());
    const show = (req, res) => res.set('Cache-Control', 'max-age=60').send('page');
    const site = await start({ shadow: true, duration: 'headers' }, show, { after: [saving] });
    await site.visit('/posts/1');
    await site.post('/posts/1', 'text');
    await site.visit('/posts/1');
    expect(site.miss.map(({ cause }) => cause)).toEqual(['absent', 'invalidated']);
  });

  test('offers no page to a CDN, and leaves its Cache-Control alone', async () => {
    const show = (req, res) => res.set('Cache-Control', 'max-age=5').send('page');
    const headersOf = async (options) => {
      const cdn = varnish({ urls: ['http://127.0.0.1:' + (await serve((req, res) => res.end())).port] });
      const site = await start({ cdn: { duration: '1d' }, ...options }, show, { cdn });
      return [(await site.visit('/posts/1')).headers, (await site.get('/posts/1')).headers];
    };
    const namesIn = (headers) => Object.keys(headers).filter((name) => /key|surrogate|cdn/.test(name));
    // The same route is offered without `shadow`, also where `verify` renders it afresh.
    for (const headers of await headersOf({ verify: 1 })) expect(namesIn(headers)).not.toEqual([]);
    for (const headers of await headersOf({ shadow: true }))
      expect([namesIn(headers), headers['cache-control']]).toEqual([[], 'max-age=5']);
  });

  test('stores pages that a cache without it then serves', async () => {
    const store = remoteStore(undefined, memoryStore());
    await (await start({ shadow: true }, (req, res) => res.send('from shadow'), { store })).visit('/posts/1');
    const live = await start({}, (req, res) => res.send('fresh'), { store });
    expect(await live.get('/posts/1')).toMatchObject({ hit: true, text: 'from shadow' });
  });
});

describe('verify', () => {
  test('renders its share of hits afresh, and leaves a page that is right as it is', async () => {
    let [runs, draws] = [0, 0];
    const site = await start({ verify: 0.25 }, (req, res) => (runs++, res.send(PAGE)));
    await site.visit('/posts/1');
    jest.spyOn(Math, 'random').mockImplementation(() => (draws++ % 4) / 4);
    const hits = [];
    for (let time = 0; time < 8; time++) hits.push((await site.get('/posts/1', GZIP)).hit);
    expect(hits).toEqual([false, true, true, true, false, true, true, true]);
    expect([runs, site.set.length, site.refuse, site.cache.stats().hits]).toEqual([3, 1, [], 8]);
    expect(site.hit.map((event) => 'saved' in event)).toEqual(hits);
  });

  test("compares the whole page when the client's copy is current, and leaves HEAD and ranges to the cache", async () => {
    const site = await start({ verify: 1 }, (req, res) => res.send(PAGE));
    const { etag } = (await site.visit('/posts/1')).headers;
    expect((await site.visit('/posts/1', { 'if-none-match': etag })).status).toBe(304);
    expect([
      (await site.head('/posts/1')).hit,
      (await site.get('/posts/1', { range: 'bytes=0-3' })).hit,
    ]).toEqual([true, true]);
    expect(site.compare).toMatchObject([{ differs: false }]);
  });

  test('keeps the page when the handler fails', async () => {
    let runs = 0;
    const site = await start({ verify: 1 }, (req, res) => res.status(runs++ === 0 ? 200 : 500).send('page'));
    await site.visit('/posts/1');
    await site.visit('/posts/1');
    expect([site.mismatch, await inspectPage(site.cache, '/posts/1')]).toMatchObject([
      [{ fresh: 'status 500' }],
      [{ valid: true }],
    ]);
  });

  test.each([2, -0.1, NaN, true, '1%'])('refuses %p', (verify) => {
    expect(() => pageCache({ cache: testCache().cache, verify })).toThrow(
      /"verify" option takes a share from 0 to 1/,
    );
  });
});
