const { createCache, memoryStore } = require('@x/cache-core');
const { coreOf } = require('@x/cache-core/internal');
const { inspectPage, purgePage } = require('@x/page-cache');
const { fakeClock } = require('../../../test/support/clock');
const { FRAMEWORKS } = require('../../../test/support/frameworks');
const { remoteStore } = require('../../../test/support/stores');
const { until } = require('../../../test/support/waiting');
const { html, onEachFramework } = require('./support');

onEachFramework(
  (start) => {
    const showCurrency = (req, res) => html(res, `in ${req.headers['x-currency']}`);

    test('a miss says why', async () => {
      const clock = fakeClock();
      const site = await start(showCurrency, { duration: 60, staleIfError: 60, tags: 'prices' });
      const misses = [];
      site.cache.on('miss', ({ cause, tag }) => misses.push(tag ? `${cause} ${tag}` : cause));
      await site.get('/');
      await site.get('/', { 'x-currency': 'EUR' });
      for (const change of [
        () => site.cache.invalidate('prices'),
        () => purgePage(site.cache, '/'),
        () => clock.advance(61),
        () => clock.advance(600),
      ]) {
        await change();
        await site.get('/');
      }
      expect(misses).toEqual([
        'absent',
        'variant',
        'invalidated prices',
        'invalidated x-cache:purge',
        'expired',
        'absent',
      ]);
    });

    test('another process, which has no middleware and no holes, is told of each variant', async () => {
      const [clock, data] = [fakeClock(), memoryStore()];
      const handler = (req, res, { hole }) => html(res, `${req.headers['x-currency']}${hole('cart')}`);
      const site = await start(handler, {
        ...{ duration: 60, tags: 'prices', variations: (req) => req.headers['x-shop'] ?? '' },
        ...{ holes: { cart: { fill: () => 'mine' } }, using: { store: remoteStore(undefined, data) } },
      });
      const splits = [];
      coreOf(site.cache).events.on('split', ({ inputs }) => splits.push(inputs));
      const visits = [
        { 'x-currency': 'EUR' },
        { 'x-currency': 'DOLLAR' },
        { 'x-currency': 'EUR', 'x-shop': 'b' },
        { host: 'other.test' },
      ];
      for (const [index, headers] of visits.entries()) {
        await site.get('/posts?a=1&b=2', headers);
        await until(() => site.cache.stats().sets > index);
        clock.advance(1);
      }
      expect(splits).toEqual([['header.x-currency'], ['variations']]);

      const other = createCache({ store: remoteStore(undefined, data) });
      const pages = await inspectPage(other, 'https://SITE.test/posts?b=2&a=1');
      expect(pages.map(({ age, ttl, size }) => [age, ttl, size])).toEqual([
        [2, 58, 3],
        [3, 57, 6],
        [4, 56, 3],
      ]);
      expect(pages[0]).toMatchObject({
        host: 'site.test',
        valid: true,
        tags: ['prices'],
        holes: ['cart'],
        inputs: ['header.x-currency', 'variations'],
      });
      expect(JSON.stringify(pages)).not.toMatch(/EUR|mine/);
      await other.invalidate('prices');
      expect(await inspectPage(other, '/posts?a=1&b=2')).toMatchObject(
        Array(4).fill({ valid: false, cause: 'invalidated', tag: 'prices' }),
      );
      expect(await inspectPage(other, '/posts')).toEqual([]);
      expect(other.stats()).toMatchObject({ hits: 0, misses: 0, sets: 0 });
    });

    test.each([
      [{ ignoreParams: ['utm_*'] }, '/posts?page=2&utm_source=b', '/posts?page=3'],
      [{ varyByParam: ['page'] }, '/posts?other=1&page=2', '/posts'],
      [{ varyByRoute: false }, '/anything?page=2&utm_source=a', '/anything'],
    ])('with %j it finds the page that %s would get, and none for %s', async (options, same, different) => {
      const site = await start((req, res) => html(res, 'page'), options);
      await site.get('/posts?page=2&utm_source=a');
      expect([await inspectPage(site.cache, same), await inspectPage(site.cache, different)]).toMatchObject([
        [{ valid: true }],
        [],
      ]);
    });

    test("a URL's list stays short, however many hosts ask for it", async () => {
      const site = await start((req, res) => html(res, 'page'));
      for (let index = 0; index < 80; index++) await site.get('/', { host: `host-${index}.test` });
      const hosts = (await inspectPage(site.cache, '/')).map(({ host }) => host);
      expect(hosts).toContain('host-79.test');
      expect(hosts.length).toBeLessThan(70);
    });
  },
  FRAMEWORKS.slice(0, 1),
);

test('a wrong argument is refused by name', async () => {
  await expect(inspectPage(createCache(), 'posts')).rejects.toThrow(/inspectPage\(\): the URL takes a path/);
  await expect(inspectPage({}, '/')).rejects.toThrow(/takes a cache from createCache/);
});
