const { createCache, memoryStore, nullStore, requestStore } = require('@x/cache-core');
const { coreOf } = require('@x/cache-core/internal');
const { settle } = require('../../../../test/support/waiting');
const { inRequest, watchedCache } = require('../support');

describe('memoryStore', () => {
  test('maxEntries counts entries, not their tags, and drops the least recently used', async () => {
    const cache = createCache({ store: memoryStore({ maxEntries: 2 }) });
    for (const key of ['a', 'b']) await cache.getOrSet(key, () => key, { tags: [key, 'x', 'y'] });
    await cache.get('a');
    await cache.set('c', 'c');
    expect(await cache.multiGet(['a', 'b', 'c'])).toEqual(['a', undefined, 'c']);
  });

  test('stays within maxSize, and keeps what is in use and the global state', async () => {
    const store = memoryStore({ maxSize: '100kb' });
    const cache = createCache({ store });
    await cache.setState('theme', 'dark');
    await cache.set('popular', 1, { tags: 'tag' });
    for (let id = 0; id < 500; id++) {
      await cache.set(id, 'x'.repeat(1000), { tags: `tag:${id}` });
      await cache.get('popular');
    }
    expect(store.usage().bytes).toBeLessThanOrEqual(100 * 1024);
    expect([await cache.exists(0), await cache.exists(499), await cache.get('popular')]).toEqual([
      false,
      true,
      1,
    ]);
    expect(await cache.getState('theme')).toBe('dark');
  });

  test('answers a lookup without a promise', async () => {
    const cache = createCache();
    await cache.set('key', 1, { tags: ['a', 'b'] });
    expect(coreOf(cache).reader.find([cache.buildKey('key')])).toMatchObject([{ state: 'fresh' }]);
  });
});

test('nullStore keeps nothing, and every call still works without complaint', async () => {
  const cache = watchedCache({ store: nullStore() });
  expect([await cache.set('key', 1), await cache.add('key', 1), await cache.get('key')]).toEqual([
    false,
    false,
    undefined,
  ]);
  expect(await cache.getOrSet('key', () => 2, { tags: 'tag' })).toBe(2);
  await Promise.all([cache.invalidate('tag'), cache.delete('key'), cache.flush(), cache.setState('a', 1)]);
  expect([...cache.warnings, ...cache.errors]).toEqual([]);
});

describe('requestStore', () => {
  test('keeps a value for its own request only, and loads it once there', async () => {
    const cache = createCache({ store: requestStore() });
    const loader = jest.fn(async (visitor) => (await settle(), visitor));
    const read = (visitor) => cache.getOrSet('user', () => loader(visitor));
    const visit = (visitor) =>
      inRequest(async () => [
        ...(await Promise.all([read(visitor), read(visitor)])),
        await cache.get('user'),
      ]);
    expect(await Promise.all([visit('a'), visit('b')])).toEqual([
      ['a', 'a', 'a'],
      ['b', 'b', 'b'],
    ]);
    expect(loader).toHaveBeenCalledTimes(2);
    expect(await inRequest(() => cache.get('user'))).toBeUndefined();
  });

  test('follows an invalidation within the request', async () => {
    const cache = createCache({ store: requestStore() });
    await inRequest(async () => {
      expect(await cache.set('key', 1, { tags: 'tag' })).toBe(true);
      await cache.invalidate('tag');
      expect(await cache.get('key')).toBeUndefined();
    });
  });

  test('keeps nothing outside a request', async () => {
    const cache = watchedCache({ store: requestStore() });
    expect([await cache.set('key', 1), await cache.getOrSet('key', () => 2), await cache.get('key')]).toEqual(
      [false, 2, undefined],
    );
    expect(cache.errors).toEqual([]);
  });
});
