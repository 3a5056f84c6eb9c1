const { AsyncResource } = require('node:async_hooks');
const {
  addTags,
  expressionDependency,
  memoryStore,
  nullStore,
  requestScope,
  uncacheable,
} = require('@x/cache-core');
const { purgePage } = require('@x/page-cache');
const { remoteStore } = require('../../../test/support/stores');
const { gate, until } = require('../../../test/support/waiting');
const { onEachFramework, testCache } = require('./support');

const byRun = (req, res, { run }) => res.end(String(run));
const stored = (site, count = 1) => until(() => site.cache.stats().levels.page.sets >= count);

onEachFramework((start) => {
  test.each(['declared', 'of:/', 'added', 'inner', 'earlier'])(
    'the tag "%s" invalidates a page',
    async (tag) => {
      const using = testCache();
      const earlier = (req, res, next) =>
        using.cache.getOrSet('earlier', () => 1, { tags: 'earlier' }).then(() => next());
      const site = await start(
        async (req, res, { run, cache }) => {
          addTags('added');
          await cache.getOrSet('inner', () => 1, { tags: 'inner' });
          res.end(String(run));
        },
        { using, before: [requestScope(), earlier], tags: (req) => ['declared', `of:${req.url}`] },
      );
      await site.get('/');
      await site.cache.invalidate('unrelated');
      expect((await site.get('/')).hit).toBe(true);
      await site.cache.invalidate(tag);
      expect((await site.get('/')).text).toBe('2');
    },
  );

  test('of two pages on one dependency, the second still misses after the first is made anew', async () => {
    let version = 1;
    const site = await start(byRun, { dependency: () => expressionDependency('version', () => version) });
    for (const path of ['/a', '/b']) await site.get(path);
    expect((await site.get('/b')).hit).toBe(true);
    version++;
    expect([(await site.get('/a')).hit, (await site.get('/b')).hit]).toEqual([false, false]);
  });

  test.each([
    ['a tag', (cache) => cache.invalidate('posts')],
    ['purgePage', (cache) => purgePage(cache, '/')],
    ['a flush', (cache) => cache.flush()],
  ])('%s wins over a handler that is running', async (_, invalidate) => {
    const slow = gate();
    const site = await start(async (req, res, { run }) => {
      if (run === 1) await slow.promise;
      addTags('posts');
      res.end(String(run));
    });
    const first = site.get('/');
    await until(() => site.runs === 1);
    await invalidate(site.cache);
    slow.open();
    expect((await first).text).toBe('1');
    expect((await site.get('/')).text).toBe('2');
  });

  test('what one process stores another serves, and an invalidation reaches both', async () => {
    const shared = memoryStore();
    const [one, other] = await Promise.all(
      [1, 2].map(() =>
        start(byRun, { using: { store: remoteStore(undefined, shared), timeout: '10s' }, tags: 'posts' }),
      ),
    );
    await one.get('/');
    await stored(one);
    expect((await other.get('/')).hit).toBe(true);
    await other.cache.invalidate('posts');
    expect((await one.get('/')).text).toBe('2');
  });

  test('uncacheable() keeps a page out', async () => {
    const site = await start((req, res) => res.end(uncacheable('a draft')));
    expect((await site.get('/')).cacheStatus).toBe('x-cache; fwd=miss; detail=uncacheable');
  });

  test('a store that fails costs a miss, and caching resumes', async () => {
    let down = true;
    const store = remoteStore((name, args, proceed) =>
      down ? Promise.reject(new Error('down')) : proceed(),
    );
    const site = await start(byRun, { using: { store, timeout: '10s' } });
    expect(await site.get('/')).toMatchObject({
      text: '1',
      cacheStatus: 'x-cache; fwd=miss; detail=store-error',
    });
    expect(site.errors[0].message).toContain('down');
    down = false;
    await until(async () => (await site.get('/')).hit);
  });

  test('nullStore() switches the cache off', async () => {
    const site = await start(byRun, { using: { store: nullStore() } });
    expect((await site.get('/')).cacheStatus).toBe('x-cache; fwd=bypass; detail=disabled');
  });

  describe("in a library's callback that has lost the async context", () => {
    const elsewhere = new AsyncResource('pool');
    const after = [(req, res, next) => elsewhere.runInAsyncScope(next)];

    test('a page that reads from the cache is not stored, and a warning says why', async () => {
      const site = await start(
        async (req, res, { cache }) => res.end(await cache.getOrSet('k', () => 'v', { tags: 't' })),
        { after },
      );
      expect((await site.get('/')).cacheStatus).toBe('x-cache; fwd=miss; detail=lost-context');
      expect(site.warnings[0].message).toContain('AsyncResource.bind');
    });

    test("nor is one that runs in another request's", async () => {
      let pool;
      const borrow = (req, res, next) => (pool ??= new AsyncResource('pool')).runInAsyncScope(next);
      const site = await start((req, res) => res.end(addTags('t')), { after: [borrow] });
      expect((await site.get('/first')).cacheStatus).toBe('x-cache; fwd=miss; stored');
      expect((await site.get('/second')).cacheStatus).toBe('x-cache; fwd=miss; detail=lost-context');
    });

    test('a page that uses no cache there is stored', async () => {
      const site = await start(byRun, { after });
      await site.get('/');
      expect((await site.get('/')).hit).toBe(true);
    });
  });

  describe('purgePage', () => {
    const REQUESTS = [
      ['/caf%C3%A9'],
      ['/caf%C3%A9', { 'x-v': '2' }],
      ['/caf%C3%A9', { host: 'other.test' }],
      ['/caf%C3%A9?p=2'],
      ['/tea'],
    ];

    test.each([
      ['/café', {}, [0, 1, 2]],
      ['/caf%c3%a9#top', {}, [0, 1, 2]],
      ['https://SITE.test/café', {}, [0, 1]],
      [new URL('http://other.test/café'), {}, [2]],
      ['/café?p=2', {}, [3]],
      ['/café?utm=x', { ignoreParams: ['utm'] }, [0, 1, 2, 3]],
      ['http://other.test/any', { varyByRoute: false }, [2]],
    ])('of %s, with %j, invalidates the requests %j', async (url, options, invalidated) => {
      const site = await start((req, res) => res.setHeader('Vary', 'X-V').end(), options);
      for (const request of REQUESTS) await site.get(...request);
      await purgePage(site.cache, url);
      const missed = [];
      for (const [index, request] of REQUESTS.entries())
        if (!(await site.get(...request)).hit) missed.push(index);
      expect(missed).toEqual(invalidated);
    });

    test('invalidates every spelling of its URL', async () => {
      const site = await start((req, res) => res.end('page'));
      const spellings = ['/posts?q=a+b&page=2', '/Posts/?page=2&q=a%20b', '/p%6Fsts?page=2&q=a+b&'];
      const urls = [...spellings, '/posts?q=a+b&page=3'];
      for (const url of urls) await site.get(url);
      await purgePage(site.cache, '/posts?page=2&q=a b');
      const hits = [];
      for (const url of urls) hits.push((await site.get(url)).hit);
      expect(hits).toEqual([false, false, false, true]);
    });
  });
});
