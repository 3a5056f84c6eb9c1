const { createCache, nullStore, uncacheable } = require('@x/cache-core');
const { gate, settle, until } = require('../../../../test/support/waiting');
const { STORE_KINDS, fleet, inRequest } = require('../support');

const times = (count, call) => Array.from({ length: count }, (_, index) => call(index));

describe.each(STORE_KINDS)('concurrent misses %s', (_, newStore) => {
  let cache;
  beforeEach(() => (cache = createCache({ store: newStore(), lockTimeout: '1h' })));

  test('run the loader once, and each gets its own copy', async () => {
    const loader = jest.fn(async () => (await settle(), { n: 1 }));
    const results = await Promise.all(times(50, () => inRequest(() => cache.getOrSet('key', loader))));
    expect(loader).toHaveBeenCalledTimes(1);
    expect(results).toEqual(times(50, () => ({ n: 1 })));
    expect(new Set(results).size).toBe(50);
  });

  test("share the loader's failure, and the next call tries again", async () => {
    const loader = jest.fn(async () => (await settle(), Promise.reject(new Error('down'))));
    const results = await Promise.allSettled(times(10, () => cache.getOrSet('key', loader)));
    expect(results.map(({ reason }) => reason.message)).toEqual(times(10, () => 'down'));
    expect(loader).toHaveBeenCalledTimes(1);
    expect(await cache.getOrSet('key', () => 'up')).toBe('up');
  });

  test('share a result that is not stored only if they asked before it was begun', async () => {
    const first = gate();
    const loader = jest.fn().mockReturnValueOnce(first.promise);
    const early = times(10, () => cache.getOrSet('key', loader));
    await until(() => loader.mock.calls.length === 1);
    const late = times(10, () => cache.getOrSet('key', loader));
    await settle();
    first.open(undefined);
    await Promise.all([...early, ...late]);
    expect(loader).toHaveBeenCalledTimes(2);
  });

  test('never share an uncacheable result, and then go ahead at once', async () => {
    const all = gate();
    let running = 0;
    const load = (visitor) =>
      cache.getOrSet('key', async () => {
        uncacheable('private');
        if (++running === 10) all.open();
        await (running === 1 ? settle() : all.promise);
        return visitor;
      });
    expect(await Promise.all(times(10, load))).toEqual(times(10, (visitor) => visitor));
  });

  test('go on when the first loader hangs, and its late result replaces nothing', async () => {
    cache = createCache({ store: newStore(), lockTimeout: 200 });
    const hung = gate();
    const first = cache.getOrSet('key', () => hung.promise);
    await settle();
    const loader = jest.fn(() => 'second');
    expect(await Promise.all(times(10, () => cache.getOrSet('key', loader)))).toEqual(
      times(10, () => 'second'),
    );
    expect(loader).toHaveBeenCalledTimes(1);
    hung.open('late');
    expect([await first, await cache.get('key')]).toEqual(['late', 'second']);
  });

  test('a loader that is slower than lockTimeout is still stored, and serves those who wait by then', async () => {
    cache = createCache({ store: newStore(), lockTimeout: 20 });
    const [slow, second] = [gate(), gate()];
    const first = cache.getOrSet('key', () => slow.promise);
    await settle();
    void cache.getOrSet('key', () => (second.open(), gate().promise));
    await second.promise;
    slow.open('slow');
    expect([await first, await cache.get('key')]).toEqual(['slow', 'slow']);
  });

  test('a loader that asks for its own key does not wait for itself', async () => {
    expect(await cache.getOrSet('key', async () => `${await cache.getOrSet('key', () => 'inner')}!`)).toBe(
      'inner!',
    );
    expect(await cache.get('key')).toBe('inner!');
  });

  test('loaders nested in opposite order do not deadlock', async () => {
    const nest = (outer, inner) =>
      cache.getOrSet(outer, async () => (await settle(), cache.getOrSet(inner, () => 1)));
    expect(await Promise.all([nest('a', 'b'), nest('b', 'c'), nest('c', 'a')])).toEqual([1, 1, 1]);
  });

  test('what a waiter builds depends on the tags of the load that it waited for', async () => {
    const inner = () => cache.getOrSet('inner', async () => (await settle(), undefined), { tags: 'tag' });
    await Promise.all(['a', 'b'].map((key) => cache.getOrSet(key, async () => [await inner()])));
    expect(await cache.exists('b')).toBe(true);
    await cache.invalidate('tag');
    expect(await cache.multiGet(['a', 'b'])).toEqual([undefined, undefined]);
  });

  test('a loader gets the cache, and a signal that aborts when that is closed', async () => {
    let given;
    await cache.getOrSet('key', (context) => void (given = context));
    expect([given.cache, given.signal.aborted]).toEqual([cache, false]);
    await cache.close();
    expect(given.signal.aborted).toBe(true);
  });
});

test('processes that share a store run the loader once between them', async () => {
  const caches = fleet(4, { lockTimeout: '1h' });
  const loader = jest.fn(async () => (await settle(), 'value'));
  const results = await Promise.all(times(40, (index) => caches[index % 4].getOrSet('key', loader)));
  expect(results).toEqual(times(40, () => 'value'));
  expect(loader).toHaveBeenCalledTimes(1);
});

test('loaders nested in opposite order in two processes end in bounded time', async () => {
  const caches = fleet(2, { lockTimeout: 30 });
  const nest = (cache, outer, inner) =>
    cache.getOrSet(outer, async () => (await settle(), cache.getOrSet(inner, () => 1)));
  expect(await Promise.all([nest(caches[0], 'a', 'b'), nest(caches[1], 'b', 'a')])).toEqual([1, 1]);
});

test('with caching switched off, every caller runs its own loader', async () => {
  const cache = createCache({ store: nullStore() });
  expect(await Promise.all(times(3, (index) => cache.getOrSet('key', () => index)))).toEqual([0, 1, 2]);
});
