const { randomUUID } = require('node:crypto');
const { createCache, expressionDependency } = require('@x/cache-core');
const { redisStore } = require('@x/cache-core/redis');
const { fragment, fragmentCache } = require('@x/fragment');
const { httpCache } = require('@x/http-cache');
const { pageCache, purgePage } = require('@x/page-cache');
const express = require('express');
const Redis = require('ioredis');
const { describeWith } = require('./support/programs');
const { anyRedis } = require('./support/redis');
const { describeWith01, startRelease01 } = require('./support/release-0.1');
const { serve } = require('./support/site');
const { until } = require('./support/waiting');

describeWith('redis-server', 'releases of an app on one Redis', () => {
  let server, client, keyPrefix, data;
  const caches = [];
  beforeAll(async () => (client = new Redis((server = await anyRedis()).url)));
  beforeEach(() => ([keyPrefix, data] = [randomUUID(), 'one']));
  afterEach(() => Promise.all(caches.splice(0).map((cache) => cache.close())));
  afterAll(() => client.quit().finally(() => server.stop()));

  async function release(markup, { version, ...declared }) {
    const cache = createCache({ store: redisStore(client), keyPrefix, version, timeout: '30s' });
    caches.push(cache);
    const render = async () => `${markup} ${await cache.getOrSet('data', () => data, { tags: 'data' })}`;
    const send = async (req, res) => res.send(await render());
    const app = express()
      .use(fragmentCache({ cache }))
      .get('/posts/:id', pageCache({ cache, ...declared }), send)
      .get('/fragment', async (req, res) => res.send(await fragment('a', declared, render)))
      .get('/tagged', httpCache({ cache, tags: 'data' }), send)
      .get('/dated', httpCache({ cache, lastModified: () => new Date(0) }), send);
    const { get } = await serve(app);
    const markups = () => Promise.all(['/posts/7', '/fragment'].map(async (url) => (await get(url)).text));
    const warm = () => until(async () => (await get('/fragment'), (await get('/posts/7')).hit));
    return { cache, get, markups, warm };
  }
  const twoVersions = () =>
    Promise.all([release('blue', { version: 'a1' }), release('green', { version: 'b2' })]);

  test('two versions keep their own markup, and share values', async () => {
    const [blue, green] = await twoVersions();
    await blue.warm();
    data = 'not loaded';
    await green.warm();
    const hitsBefore = blue.cache.stats().hits;
    expect([...(await blue.markups()), ...(await green.markups())]).toEqual([
      'blue one',
      'blue one',
      'green one',
      'green one',
    ]);
    expect(blue.cache.stats().hits - hitsBefore).toBe(2);
    expect(await (await release('restarted', { version: 'a1' })).markups()).toEqual(['blue one', 'blue one']);
  });

  test.each([
    ['invalidate', (cache) => cache.invalidate('data')],
    ['set', (cache) => cache.set('data', data)],
    ['flush', (cache) => cache.flush()],
  ])("each version follows the other's %s", async (_, change) => {
    const [blue, green] = await twoVersions();
    for (const [writer, reader, markup] of [
      [blue, green, 'green'],
      [green, blue, 'blue'],
    ]) {
      await reader.warm();
      data += '+';
      await change(writer.cache);
      expect(await reader.markups()).toEqual(Array(2).fill(`${markup} ${data}`));
    }
  });

  test.each(['/posts/7', '/posts/*'])('a purge of %s reaches every version', async (url) => {
    const [blue, green] = await twoVersions();
    await green.warm();
    await purgePage(blue.cache, url);
    expect((await green.get('/posts/7')).hit).toBe(false);
  });

  test.each(['/tagged', '/dated'])("a version gives no 304 for another's copy of %s", async (url) => {
    const [blue, green] = await twoVersions();
    const conditions = { 'if-none-match': (await blue.get(url)).headers.etag };
    const byDate = { 'if-modified-since': new Date(0).toUTCString() };
    const answers = [
      await blue.get(url, conditions),
      await green.get(url, conditions),
      await green.get(url, byDate),
    ];
    expect(answers.map(({ status }) => status)).toEqual([304, 200, 200]);
  });

  test.each([
    ['tag', { tags: 'new' }],
    ['dependency', { dependency: expressionDependency('day', () => 1) }],
  ])(
    'a release that declares a new %s misses once, and the old one takes its entries',
    async (_, declared) => {
      const old = await release('old', { tags: 'old' });
      await old.warm();
      const next = await release('next', declared);
      expect(await next.markups()).toEqual(['next one', 'next one']);
      await next.warm();
      // A process can check only the dependencies that it knows.
      await old.cache.getOrSet('other', () => 1, declared);
      expect(await old.markups()).toEqual(['next one', 'next one']);
      await old.cache.invalidate('old');
      expect(await old.markups()).toEqual(['old one', 'old one']);
    },
  );

  test("a page hit runs no function of the options'", async () => {
    const tags = jest.fn(() => 'a');
    const { get, warm } = await release('markup', { tags });
    await warm();
    tags.mockClear();
    expect([(await get('/posts/7')).hit, tags.mock.calls]).toEqual([true, []]);
  });

  describeWith01('beside a process of 0.1', () => {
    test('0.1 misses a value that needs a type, and follows a wildcard purge of our pages', async () => {
      const old = await startRelease01(
        async (require, { url, keyPrefix }) => {
          const store = require('@x/cache-core/redis').redisStore(new (require('ioredis'))(url));
          const cache = require('@x/cache-core').createCache({ store, keyPrefix, timeout: '30s' });
          const app = require('express')().use(require('@x/page-cache').pageCache({ cache }), (req, res) =>
            res.send('0.1'),
          );
          const listener = app.listen(0, '127.0.0.1');
          await require('node:events').once(listener, 'listening');
          const page = (path) => require('supertest')(listener).get(path).set('Host', 'site.test');
          return { values: cache.multiGet, page: async (path) => (await page(path)).text };
        },
        { url: server.url, keyPrefix },
      );
      try {
        const { cache, warm } = await release('ours', {});
        await warm();
        await cache.set('link', new URL('http://site.test/'));
        expect([await old.call('values', ['data', 'link']), await old.call('page', '/posts/7')]).toEqual([
          ['one', undefined],
          'ours one',
        ]);
        await purgePage(cache, '/posts/*');
        expect(await old.call('page', '/posts/7')).toBe('0.1');
      } finally {
        await old.stop();
      }
    });
  });
});
