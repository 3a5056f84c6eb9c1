const { randomUUID } = require('node:crypto');
const { addTags, expressionDependency, globalStateDependency, memoryStore } = require('@x/cache-core');
const { fakeClock } = require('../../../../test/support/clock');
const { remoteStore } = require('../../../../test/support/stores');
const { fleet, STORE_KINDS, watchedCache } = require('../support');

function missesOf(cache) {
  const misses = [];
  cache.on('miss', ({ key, cause, tag }) => key === 'key' && misses.push([cause, tag]));
  return misses;
}

describe.each(STORE_KINDS)('%s', (_, createStore) => {
  let version;
  const dependency = [expressionDependency('version', () => version), globalStateDependency('mode')];
  const options = {
    duration: 60,
    staleIfError: 60,
    tags: ['posts', 'crème <b>', 'long'.repeat(50)],
    dependency,
  };

  test.each([
    ['a tag', (cache) => cache.invalidate('posts'), 'invalidated', 'posts'],
    ['a tag that no key can spell', (cache) => cache.invalidate('crème <b>'), 'invalidated', 'crème <b>'],
    [
      'a long tag',
      (cache) => cache.invalidate(options.tags[2]),
      'invalidated',
      expect.stringMatching(/^[\w-]{43}$/),
    ],
    ['a value that it read', (cache) => cache.set('inner', 2), 'invalidated', 'value:inner'],
    ['a dependency', () => version++, 'dependency', undefined],
    ['a global state', (cache) => cache.setState('mode', 'new'), 'dependency', undefined],
    ['time', (cache, clock) => clock.advance(61), 'expired', undefined],
  ])('a miss and an inspection name %s as the cause', async (what, change, cause, tag) => {
    version = 1;
    const clock = fakeClock();
    const cache = watchedCache({ store: createStore() });
    const misses = missesOf(cache);
    const load = () => cache.getOrSet('key', async () => [await cache.get('inner')], options);
    await load();
    await change(cache, clock);
    const { valid, ...why } = await cache.inspect('key');
    expect([valid, why.cause, why.tag]).toEqual([false, cause, tag]);
    await cache.get('key');
    await load();
    expect(misses).toEqual([
      ['absent', undefined],
      [cause, tag],
      [cause, tag],
    ]);
  });

  test("a tag of another cache's is named too", async () => {
    const [cache, inner] = [
      watchedCache({ store: createStore() }),
      watchedCache({ store: remoteStore(), keyPrefix: randomUUID() }),
    ];
    const misses = missesOf(cache);
    await cache.getOrSet('key', () => inner.getOrSet('inner', () => 1, { tags: 'far' }));
    await inner.invalidate('far');
    await cache.get('key');
    expect(misses.at(-1)).toEqual(['invalidated', 'far']);
  });

  test('inspect describes an entry, and counts as no lookup', async () => {
    const clock = fakeClock();
    const cache = watchedCache({ store: createStore() });
    await cache.getOrSet('key', () => 'x'.repeat(5000), { ...options, tags: 'posts' });
    await cache.set('forever', 1);
    clock.advance(20);
    const before = cache.stats();
    const { size, ...rest } = await cache.inspect('key');
    expect(rest).toEqual({
      ...{ valid: true, age: 20, ttl: 40, tags: ['posts'], unchecked: [], inputs: [], holes: [] },
      dependencies: ['state:mode', 'expression:version'],
    });
    expect(size).toBeGreaterThanOrEqual(5000);
    expect(await cache.inspect('forever')).not.toHaveProperty('ttl');
    expect(await cache.inspect('nothing')).toBeUndefined();
    expect(cache.stats()).toEqual(before);
  });

  test('a loader that inspects a value does not come to depend on it', async () => {
    const cache = watchedCache({ store: createStore() });
    await cache.set('inner', 1, { tags: 'inner' });
    await cache.getOrSet('key', async () => (addTags('own'), (await cache.inspect('inner')).valid));
    expect((await cache.inspect('key')).tags).toEqual(['own']);
  });
});

test('inspect only reads, and says which dependencies this process could not check', async () => {
  const calls = [];
  const { 0: writer, data } = fleet(1);
  await writer.set('key', 1, { dependency: expressionDependency('version', () => 1) });
  const other = watchedCache({
    store: remoteStore((name, args, proceed) => (calls.push(name), proceed()), data),
  });
  expect(await other.inspect('key')).toMatchObject({ valid: true, unchecked: ['expression:version'] });
  expect(new Set(calls)).toEqual(new Set(['get']));
});

test('a failing store is the cause of a miss, and makes inspect reject', async () => {
  const cache = watchedCache({ store: remoteStore(() => Promise.reject(new Error('down'))) });
  const misses = missesOf(cache);
  await cache.getOrSet('key', () => 1);
  expect(misses).toEqual([['store', undefined]]);
  await expect(cache.inspect('key')).rejects.toThrow('down');
});

test('an entry that the store has dropped is absent, and an evicted tag counts as invalidated', async () => {
  const [clock, store] = [fakeClock(), memoryStore()];
  const cache = watchedCache({ store });
  const misses = missesOf(cache);
  await cache.set('key', 1, { duration: 60, tags: 'posts' });
  store.delete(['#xc:tag:s:posts']);
  await cache.get('key');
  clock.advance(61);
  await cache.get('key');
  expect(misses).toEqual([
    ['invalidated', 'posts'],
    ['absent', undefined],
  ]);
});

test('an invalidation that failed is announced once it has been applied', async () => {
  let isDown = true;
  const cache = watchedCache({
    store: remoteStore((name, args, proceed) => (isDown ? Promise.reject(new Error('down')) : proceed())),
  });
  const events = [];
  cache.on('invalidate', (event) => events.push(event));
  await expect(cache.invalidate('posts')).rejects.toThrow('down');
  expect(events).toEqual([]);
  isDown = false;
  await cache.multiGet(['a']);
  await cache.multiGet(['a']);
  expect(events).toEqual([{ tags: ['posts'] }]);
});
