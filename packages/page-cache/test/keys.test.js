const express = require('express');
const express4 = require('express4');
const { LIMITS } = require('@x/cache-core/internal');
const { pageCache } = require('@x/page-cache');
const { serve } = require('../../../test/support/site');
const { html, middleware, onEachFramework, testCache } = require('./support');

const byRun = (req, res, { run }) => res.end(String(run));

/** Which run of the handler answered each request. */
async function runsFor(site, requests) {
  const runs = [];
  for (const request of requests) runs.push(Number((await site.get(...[request].flat())).text));
  return runs;
}

const jsonBody = (req, res, next) =>
  req.toArray().then((chunks) => {
    req.body = JSON.parse(chunks.join(''));
    next();
  });

onEachFramework((start, { isExpress }) => {
  test('the host, the path and the whole query are in the key', async () => {
    const requests = [
      '/a',
      '/A',
      '/a/',
      '/a?x=1',
      '/a?x=2',
      ['/a', { host: 'other.test' }],
      ['/a', { host: 'site.test:81' }],
    ];
    const site = await start(byRun);
    expect(await runsFor(site, [...requests, ...requests])).toEqual([
      1, 2, 3, 4, 5, 6, 7, 1, 2, 3, 4, 5, 6, 7,
    ]);
  });

  test(`forwarded headers ${isExpress ? 'that are not trusted stay out of' : 'join'} the key`, async () => {
    const site = await start(byRun);
    const forwarded = [
      {},
      { 'x-forwarded-host': 'a' },
      { 'x-forwarded-proto': 'https' },
      { forwarded: 'for=1;host=a' },
      { forwarded: 'for=2;host=a' },
    ];
    expect(
      await runsFor(
        site,
        forwarded.map((headers) => ['/', headers]),
      ),
    ).toEqual(isExpress ? [1, 1, 1, 1, 1] : [1, 2, 3, 4, 4]);
  });

  test('varyByParam keeps the listed parameters, however they are spelled', async () => {
    const site = await start(byRun, { varyByParam: ['page'] });
    const crowd = `/?${'x&'.repeat(1000)}page=1`;
    const urls = [
      '/?page=1',
      '/?x=2&page=1',
      '/',
      '/?x=1',
      '/?page=',
      '/?page=1&page=2',
      '/?p%61ge=2',
      '/?page[]=2',
      crowd,
    ];
    expect(await runsFor(site, urls)).toEqual([1, 1, 2, 2, 3, 4, 5, 6, 7]);
  });

  test('ignoreParams and varyByRoute: false leave their part out', async () => {
    const site = await start(byRun, { ignoreParams: ['utm_*', 'ref'], varyByRoute: false });
    expect(await runsFor(site, ['/a', '/b?utm_source=x&ref=y', '/a?referrer=y'])).toEqual([1, 1, 2]);
  });

  test('variations and factors split a page', async () => {
    const using = { factors: { language: async (req) => req.headers['x-language'] } };
    const site = await start(byRun, {
      using,
      varyBy: ['language'],
      variations: (req) => ({ theme: req.headers['x-theme'] }),
    });
    const headers = [{}, { 'x-language': 'de' }, { 'x-theme': 'de' }, { 'x-language': 'de' }, {}];
    expect(
      await runsFor(
        site,
        headers.map((each) => ['/', each]),
      ),
    ).toEqual([1, 2, 3, 2, 1]);
  });

  test('a factor that is set only after the lookup stores nothing, and a warning says so', async () => {
    const after = [middleware((req) => (req.language = req.headers['x-language']))];
    const site = await start(byRun, {
      using: { factors: { language: (req) => req.language } },
      varyBy: ['language'],
      after,
    });
    expect(
      await runsFor(site, [
        ['/', { 'x-language': 'de' }],
        ['/', { 'x-language': 'en' }],
      ]),
    ).toEqual([1, 2]);
    expect(site.warnings.map(({ code }) => code)).toEqual(['factor-changed']);
  });

  test('Vary is honoured when outer middleware adds it late, and absence is a variant of its own', async () => {
    const late = middleware((req, res) => {
      const { writeHead } = res;
      res.writeHead = (...args) => writeHead.apply(res.appendHeader('Vary', 'X-Device'), args);
    });
    const site = await start(byRun, { before: [late] });
    const requests = [{ 'x-device': 'phone' }, {}, { 'x-device': '' }].map((headers) => ['/', headers]);
    expect(await runsFor(site, [...requests, ...requests])).toEqual([1, 2, 3, 1, 2, 3]);
  });

  test('Vary goes by the header as it came, though later middleware takes it away', async () => {
    const site = await start((req, res, { run }) => {
      delete req.headers['x-device'];
      html(res, String(run), { Vary: 'X-Device' });
    });
    expect(
      await runsFor(site, [['/', { 'x-device': 'phone' }], '/', ['/', { 'x-device': 'phone' }]]),
    ).toEqual([1, 2, 1]);
  });

  test('Vary: * is not stored', async () => {
    const site = await start((req, res) => html(res, '', { Vary: 'Accept, *' }));
    expect((await site.get('/')).cacheStatus).toBe('x-cache; fwd=miss; detail=vary');
  });

  test('past the limit on variants, new ones are served uncached and old ones still hit', async () => {
    jest.replaceProperty(LIMITS, 'variants', 2);
    const site = await start((req, res, { run }) => html(res, String(run), { Vary: 'X-N' }));
    expect(
      await runsFor(
        site,
        [1, 2, 3, 3, 1].map((n) => ['/', { 'x-n': n }]),
      ),
    ).toEqual([1, 2, 3, 4, 1]);
  });

  test('a path that earlier middleware rewrites is in the key', async () => {
    const rewrite = middleware((req) => {
      req.originalUrl ??= req.url;
      req.url = `/${req.headers['x-language']}${req.url}`;
    });
    const site = await start(byRun, { before: [rewrite] });
    expect(
      await runsFor(
        site,
        ['de', 'en', 'de'].map((each) => ['/', { 'x-language': each }]),
      ),
    ).toEqual([1, 2, 1]);
  });

  test.each([
    ['a function of the body', { before: [jsonBody], variations: (req) => req.body }, ['1', '2', '1']],
    ['constant variations', { before: [jsonBody], variations: 'v1' }, ['1', '2', '1']],
    [
      'a body that is parsed too late',
      { after: [jsonBody], variations: (req) => [req.body] },
      ['1', '2', '3'],
    ],
    ['a body that nothing reads', { variations: 'v1' }, ['1', '2', '3']],
  ])('POSTs with different bodies never share an entry, with %s', async (_, options, expected) => {
    const site = await start(byRun, { methods: ['post'], ...options });
    const texts = [];
    for (const body of ['{"q":1}', '{"q":2}', '{"q":1}']) texts.push((await site.post('/', body)).text);
    expect(texts).toEqual(expected);
  });

  test('other methods, and a GET with a body, bypass the cache', async () => {
    const site = await start(byRun);
    expect((await site.post('/', 'x')).cacheStatus).toBe('x-cache; fwd=bypass; detail=method');
    expect((await site.get('/', { 'content-length': 1 }, { body: 'x' })).cacheStatus).toBe(
      'x-cache; fwd=bypass; detail=body',
    );
  });

  test('no header or parameter that the suite uses inside changes anything', async () => {
    const site = await start(byRun);
    const headers = {
      'cache-status': 'x-cache; hit',
      'x-cache': 'bypass',
      'x-apicache-bypass': '1',
      vary: '*',
      age: '999',
    };
    expect(
      await runsFor(site, ['/', ['/', headers], '/?|=|', ['/b', { host: 'site.test/a' }], '/a/b']),
    ).toEqual([1, 1, 2, 3, 4]);
  });

  test('only and except match as routes do', async () => {
    const site = await start(byRun, {
      only: ['/shop/*', /^\/about$/g],
      except: ['/shop/admin/*', '/shop/*/edit'],
    });
    const isCached = async (path) => !(await site.get(path)).cacheStatus.includes('detail=path');
    for (const path of ['/shop', '/SHOP/a?x=/edit', '/about', '/About/', '/shop/administrators'])
      expect([path, await isCached(path)]).toEqual([path, true]);
    for (const path of [
      '/',
      '/shopping',
      '/shop/admin',
      '/shop/ADMIN/',
      '/shop/%61dmin/x',
      '/shop//admin',
      '/shop/1/edit/',
    ])
      expect([path, await isCached(path)]).toEqual([path, false]);
  });

  test.each(['enabled', 'variations', 'tags', 'duration'])(
    'a function for %s that fails costs only the caching',
    async (name) => {
      const site = await start(byRun, { [name]: async () => JSON.parse('{') });
      expect(await site.get('/')).toMatchObject({
        status: 200,
        cacheStatus: 'x-cache; fwd=bypass; detail=error',
      });
      expect(site.errors).toHaveLength(1);
    },
  );
});

describe.each([
  ['Express 5', express],
  ['Express 4', express4],
])('on %s', (_, create) => {
  let run;
  const count = (req, res) => res.send(String(++run));
  beforeEach(() => (run = 0));

  test('a trusted proxy names the host and protocol', async () => {
    const site = await serve(
      create()
        .set('trust proxy', true)
        .use(pageCache({ cache: testCache().cache }), count),
    );
    const headers = [
      { 'x-forwarded-host': 'a' },
      { 'x-forwarded-host': 'a:81' },
      { 'x-forwarded-host': 'a', 'x-forwarded-proto': 'https' },
      { host: 'a' },
    ];
    expect(
      await runsFor(
        site,
        headers.map((each) => ['/', each]),
      ),
    ).toEqual([1, 2, 3, 1]);
  });

  test('a mounted router keys and filters by the full path', async () => {
    const router = create.Router().use(pageCache({ cache: testCache().cache, except: '/b/x' }), count);
    const site = await serve(create().use('/a', router).use('/b', router));
    expect(await runsFor(site, ['/a', '/b', '/a', '/b/x', '/b/x'])).toEqual([1, 2, 1, 3, 4]);
  });
});
