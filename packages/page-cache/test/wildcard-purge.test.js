const { memoryStore } = require('@x/cache-core');
const { pageCache, purgePage } = require('@x/page-cache');
const express = require('express');
const { serve } = require('../../../test/support/site');
const { remoteStore } = require('../../../test/support/stores');
const { until } = require('../../../test/support/waiting');
const { testCache } = require('./support');

/** A site whose every page says which edition it is from. */
async function start(store, options, handle = () => {}) {
  const { cache } = testCache({ store });
  const site = { cache, edition: 1 };
  const app = express().use(pageCache({ cache, ...options }), async (req, res) => {
    const { edition } = site;
    await handle(site);
    res.send(`${edition}`);
  });
  const { get } = await serve(app);
  const visit = (url) => get(url.replace(/^[^/]*/, ''), { host: url.split('/')[0] || 'site.test' });
  /** Stores the pages, purges, and returns those that are new afterwards. */
  async function reachedBy(pattern, urls) {
    for (const url of urls) await until(async () => (await visit(url)).hit);
    site.edition++;
    await purgePage(cache, pattern);
    const texts = await Promise.all(urls.map(async (url) => (await visit(url)).text));
    return urls.filter((_, index) => texts[index] === `${site.edition}`);
  }
  return Object.assign(site, { visit, reachedBy });
}

const DEEP = '/a'.repeat(40);

describe.each([
  ['in memory', () => memoryStore()],
  ['on a shared store', () => remoteStore()],
])('%s', (_, newStore) => {
  test.each([
    [
      '/posts/*',
      [
        '/posts',
        '/posts/',
        '/posts//',
        '/posts?page=2',
        '/posts/7',
        '/POSTS/7/a?b',
        '/p%6Fsts/7',
        'b.test/posts/*',
      ],
      ['/', '/postscript', '/old/posts/7'],
    ],
    ['/posts/7/*', ['/posts/7', '/posts/7?a', '/posts/7/edit'], ['/posts', '/posts/70']],
    ['/*', ['/', '/?a', '/a/b', 'b.test/'], []],
    ['https://B.test/*', ['b.test/', 'b.test:443/a/b'], ['/', '/a/b']],
    [new URL('http://b.test/é/*'), ['b.test/%C3%A9/1'], ['/%C3%A9/1']],
    [`${DEEP}/*`, [DEEP, `${DEEP}/b`], ['/a/a']],
    ['/posts*', ['/posts*'], ['/posts', '/posts/7']],
    ['/*/7', ['/*/7'], ['/posts/7']],
    ['/posts/*?a', ['/posts/*?a'], ['/posts/7?a']],
    ['/posts/%2A', ['/posts/*'], ['/posts/7']],
  ])('%s reaches %j, and spares %j', async (pattern, reached, spared) => {
    const { reachedBy } = await start(newStore());
    expect(await reachedBy(pattern, [...reached, ...spared])).toEqual(reached);
  });

  test.each([[{ varyByParam: ['page'] }], [{ varyByRoute: false }]])(
    'it reaches pages under %j',
    async (options) => {
      const { reachedBy } = await start(newStore(), options);
      expect(await reachedBy('/posts/*', ['/posts?page=2', '/posts/7'])).toHaveLength(2);
    },
  );

  test('it reaches a page that is being rendered, and spares values', async () => {
    const purgeOnce = (site) => site.edition++ === 1 && purgePage(site.cache, '/posts/*');
    const { cache, visit } = await start(newStore(), {}, purgeOnce);
    await cache.set('key', 'value');
    expect([(await visit('/posts/7')).text, (await visit('/posts/7')).text]).toEqual(['1', '2']);
    expect(await cache.get('key')).toBe('value');
  });
});

test("a forwarded host with a space in it can't take the place of another page's folder", async () => {
  const { cache } = testCache();
  const pages = pageCache({ cache });
  let edition = 1;
  const { get } = await serve((req, res) => pages(req, res, () => res.end(`${edition}`)));
  await get('/', { 'x-forwarded-host': 'site.test /news' });
  await until(async () => (await get('/news%20/today')).hit);
  edition++;
  await purgePage(cache, 'http://site.test/*');
  expect((await get('/news%20/today')).text).toBe('2');
});

test("a star in a visitor's URL is literal", async () => {
  const { cache } = testCache();
  const app = express().use(pageCache({ cache, duration: 'headers' }), (req, res) =>
    res.set('Cache-Control', 'max-age=60').send('text'),
  );
  const { get, post } = await serve(app);
  await get('/posts/7');
  await post('/posts/*');
  expect((await get('/posts/7')).hit).toBe(true);
});

test('a purge makes the same calls to the store however many pages it reaches', async () => {
  async function callsWith(pages) {
    const calls = [];
    const { cache, visit } = await start(
      remoteStore((name, [items], proceed) => (calls.push(`${name} ${items.length}`), proceed())),
    );
    for (let id = 0; id < pages; id++) await visit(`/posts/${id}`);
    await until(async () => (await visit(`/posts/${pages - 1}`)).hit);
    calls.length = 0;
    await purgePage(cache, '/posts/*');
    return calls.sort();
  }
  const few = await callsWith(2);
  expect([await callsWith(100), few.length > 0, few.join()]).toEqual([
    few,
    true,
    expect.not.stringContaining('clear'),
  ]);
});
