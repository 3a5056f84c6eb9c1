const { AsyncLocalStorage, AsyncResource } = require('node:async_hooks');
const express = require('express');
const { coreOf } = require('@x/cache-core/internal');
const { pageCache, purgePage } = require('@x/page-cache');
const { serve } = require('../../../test/support/site');
const { testCache } = require('./support');

test.each([
  [{ cache: undefined }, 'the "cache" option is required'],
  [{ ttl: 5 }, 'unknown option "ttl"'],
  [{ duration: 'soon' }, 'the "duration" option takes seconds'],
  [{ except: ['admin'] }, 'the "except" option takes full paths'],
  [{ except: '/users/:id' }, 'with * as the only wildcard'],
  [{ methods: ['FETCH'] }, 'the "methods" option takes a list of HTTP methods'],
  [{ methods: ['POST'] }, 'takes POST only together with "variations"'],
  [{ statuses: [206] }, 'other than 206 and 304'],
  [{ maxBodySize: 0 }, 'the "maxBodySize" option takes bytes above 0'],
  [{ variations: [() => {}] }, 'the "variations" option takes plain data'],
  [{ varyBy: ['language'] }, 'names from createCache({ factors }), but got "language"'],
  [{ cacheCookies: 'sid' }, 'the "cacheCookies" option takes true or false, or a list of names'],
])('pageCache(%j) throws at once', (options, message) => {
  expect(() => pageCache({ cache: testCache().cache, ...options })).toThrow(message);
});

test.each([undefined, 7, '', 'posts/7', 'ftp://site.test/', 'http://'])(
  'purgePage() refuses %p',
  async (url) => {
    await expect(purgePage(testCache().cache, url)).rejects.toThrow('purgePage(): the URL takes a path');
  },
);

/** Like a promise of Bluebird's, it calls back in a context that is not the caller's. */
const elsewhere = AsyncResource.bind((callback, value) => callback(value));
const foreign = (promise) => ({
  then: (...callbacks) =>
    foreign(promise.then(...callbacks.map((each) => each && ((value) => elsewhere(each, value))))),
  catch: (recover) => foreign(promise).then(undefined, recover),
});

describe.each([
  ['a promise of another library', foreign],
  [
    'a thenable',
    function thenable(promise) {
      return { then: (...callbacks) => thenable(promise.then(...callbacks)) };
    },
  ],
])('an option that gives %s', (_, wrap) => {
  test.each([
    ['enabled', true],
    ['enabled', false],
    ['variations', 'a'],
  ])("leaves the handler in its request's async context: %s is %p", async (option, value) => {
    const tenants = new AsyncLocalStorage();
    const site = await serve(
      express().use(
        (req, res, next) => tenants.run('acme', next),
        pageCache({ cache: testCache().cache, [option]: () => wrap(Promise.resolve(value)) }),
        (req, res) => res.send(`For ${tenants.getStore()}`),
      ),
    );
    expect((await site.get('/')).text).toBe('For acme');
  });
});

test('every event names the route, and a skip its reason', async () => {
  const { cache } = testCache();
  const events = [];
  for (const name of ['hit', 'miss', 'set', 'bypass', 'refuse'])
    coreOf(cache).events.on(name, ({ key, route, reason }) => events.push([name, key, route, reason]));
  const app = express().use(pageCache({ cache }));
  const site = await serve(
    app.get('/posts/:id', (req, res) => res.sendStatus(req.params.id === '1' ? 200 : 404)),
  );
  for (const request of [['/posts/1?a'], ['/posts/1?a'], ['/posts/2'], ['/posts/1?a', { cookie: 'a=1' }]])
    await site.get(...request);
  expect(events).toEqual([
    ['miss', '/posts/1?a', '/posts/:id', undefined],
    ['set', '/posts/1?a', '/posts/:id', undefined],
    ['hit', '/posts/1?a', '/posts/:id', undefined],
    ['miss', '/posts/2', '/posts/:id', undefined],
    ['refuse', '/posts/2', '/posts/:id', 'status'],
    ['bypass', '/posts/1?a', '/posts/1', 'cookie'],
  ]);
});

describe('a cache that never hits', () => {
  async function warningsAfter(request) {
    const { cache, warnings } = testCache();
    const site = await serve(
      express().use(pageCache({ cache, tags: 'busy' }), (req, res) => res.send('page')),
    );
    for (let time = 0; time < 110; time++) await request(site, cache, time);
    return warnings.map(({ message }) => message);
  }

  test('names the cookie and the fix, once', async () => {
    expect(await warningsAfter((site) => site.get('/', { cookie: '_ga=1; connect.sid=secret' }))).toEqual([
      expect.stringMatching(/"\/" with the cookie "connect.sid"\).*saveUninitialized/),
    ]);
  });

  test('points to a busy tag', async () => {
    const request = (site, cache) => site.get('/').then(() => cache.invalidate('busy'));
    expect(await warningsAfter(request)).toEqual([expect.stringContaining('busy tag or table')]);
  });

  test('is not one that hits now and then', async () => {
    expect(
      await warningsAfter((site, cache, time) => site.get('/', time % 20 ? { cookie: 'a=1' } : {})),
    ).toEqual([]);
  });
});
