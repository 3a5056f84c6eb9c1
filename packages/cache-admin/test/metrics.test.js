const { cacheMetrics } = require('@x/cache-admin');
const { createCache, memoryStore, uncacheable } = require('@x/cache-core');
const { coreOf } = require('@x/cache-core/internal');
const { AggregatorRegistry, register, Registry } = require('prom-client');
const { fakeClock } = require('../../../test/support/clock');
const { remoteStore } = require('../../../test/support/stores');
const { startSite } = require('./support/site');

function measure(options, registry = new Registry()) {
  cacheMetrics({ ...options, registry });
  return async () => (await registry.metrics()).split('\n');
}

test('counts what each cache did, and a second scrape does not count it again', async () => {
  const caches = { main: createCache({ store: memoryStore({ maxSize: '1mb' }) }), idle: createCache() };
  const scrape = measure({ caches });
  await caches.main.getOrSet('a', () => 1);
  await caches.main.multiGet(['a', 'a']);
  await caches.main.getOrSet('b', () => uncacheable() ?? 1);
  await caches.main.invalidate('posts');
  await Promise.all([scrape(), scrape()]);
  expect(await scrape()).toEqual(
    expect.arrayContaining([
      '# TYPE x_cache_hits_total counter',
      'x_cache_hits_total{cache="main",level="value"} 2',
      'x_cache_hits_total{cache="idle",level="page"} 0',
      'x_cache_misses_total{cache="main",level="value"} 2',
      'x_cache_sets_total{cache="main",level="value"} 1',
      'x_cache_refusals_total{cache="main",level="value",reason="uncacheable"} 1',
      'x_cache_invalidations_total{cache="main"} 1',
      'x_cache_store_up{cache="main",store="memory"} 1',
      'x_cache_store_max_bytes{cache="main",store="memory"} 1048576',
    ]),
  );
  expect(register.getMetricsAsArray()).toEqual([]);
});

test('counts the causes of misses, shadow hits and mismatches, with no tag or URL in a label', async () => {
  let runs = 0;
  const addRoutes = (app) => app.get('/secret', (req, res) => res.send(`run ${Math.floor(runs++ / 2)}`));
  const site = await startSite({ shadow: true, tags: 'secret', addRoutes });
  const scrape = measure({ cache: site.cache });
  for (let time = 0; time < 3; time++) await site.get('/secret');
  await site.cache.invalidate('secret');
  await site.get('/secret');
  const lines = await scrape();
  expect(lines).toEqual(
    expect.arrayContaining([
      'x_cache_miss_causes_total{cache="default",level="page",cause="absent"} 1',
      'x_cache_miss_causes_total{cache="default",level="page",cause="invalidated"} 1',
      'x_cache_shadow_hits_total{cache="default"} 2',
      'x_cache_comparisons_total{cache="default"} 2',
      'x_cache_mismatches_total{cache="default"} 1',
    ]),
  );
  expect(lines.join()).not.toContain('secret');
});

test('counts stale hits', async () => {
  const clock = fakeClock();
  const cache = createCache();
  const scrape = measure({ cache });
  const load = () => cache.getOrSet('a', () => 1, { duration: 1, staleWhileRevalidate: 60 });
  await load();
  clock.advance(2);
  await load();
  expect(await scrape()).toContain('x_cache_stale_hits_total{cache="default",level="value"} 1');
});

test('has no more series after many keys, tags and reasons than after a few', async () => {
  const cache = createCache();
  const scrape = measure({ cache });
  const seriesAfter = async (from, to) => {
    for (let index = from; index < to; index++) {
      await cache.getOrSet(`key ${index}`, () => 1, { tags: `tag ${index}` });
      coreOf(cache).events.skipped('bypass', {
        level: 'page',
        key: '/',
        route: `/${index}`,
        reason: `${index}`,
      });
    }
    return (await scrape()).length;
  };
  expect(await seriesAfter(0, 100)).toBe(await seriesAfter(100, 1000));
});

test('a failing store is a figure, not a failed scrape', async () => {
  const cache = createCache({ store: remoteStore(() => Promise.reject(new Error('down'))) });
  const scrape = measure({ cache: cache.on('error', () => {}) });
  await expect(cache.invalidate('posts')).rejects.toThrow('down');
  const lines = await scrape();
  expect(lines).toContain('x_cache_store_up{cache="default",store="remote"} 0');
  expect(lines).toContain('x_cache_store_pending_invalidations{cache="default",store="remote"} 1');
  expect(lines).toContainEqual(expect.stringMatching(/^x_cache_errors_total\{cache="default"\} [1-9]/));
  expect(lines).not.toContainEqual(expect.stringMatching(/^x_cache_store_bytes/));
  await cache.close();
});

test('one scrape asks the store once', async () => {
  const store = remoteStore();
  const usage = jest.spyOn(store, 'usage');
  await measure({ cache: createCache({ store }) })();
  expect(usage).toHaveBeenCalledTimes(1);
});

test('works in an OpenMetrics registry', async () => {
  const scrape = measure({ cache: createCache() }, new Registry(Registry.OPENMETRICS_CONTENT_TYPE));
  expect(await scrape()).toContain('x_cache_errors_total{cache="default"} 0');
});

test("over a cluster's workers, counts add up and the store's size does not", async () => {
  const registry = new Registry();
  const cache = createCache({ store: memoryStore({ maxSize: 4096 }) });
  cacheMetrics({ cache, registry });
  await cache.get('a');
  const worker = await registry.getMetricsAsJSON();
  const text = await AggregatorRegistry.aggregate([worker, worker]).metrics();
  expect(text).toContain('x_cache_misses_total{cache="default",level="value"} 2');
  expect(text).toContain('x_cache_store_max_bytes{cache="default",store="memory"} 4096');
});

test('a missing or wrong registry throws', () => {
  expect(() => cacheMetrics({ cache: createCache() })).toThrow(/"registry" option is required/);
  expect(() => cacheMetrics({ cache: createCache(), registry: require('prom-client') })).toThrow(
    /a prom-client Registry/,
  );
});
