const { addTags, createCache, memoryStore, trackLoader } = require('@x/cache-core');
const DataLoader = require('dataloader');
const { remoteStore } = require('../support/stores');

describe.each([
  ['memory', memoryStore],
  ['a shared store', remoteStore],
])('trackLoader, in %s', (_, storeOf) => {
  let cache, names, batches, loader;
  const warnings = [];
  const read = (id) => (addTags(`user:${id}`), names[id]);
  const get = (key, id) => cache.getOrSet(key, () => loader.load(id));

  async function rename(id, name) {
    names[id] = name;
    await cache.invalidate(`user:${id}`);
  }

  beforeEach(() => {
    cache = createCache({ store: storeOf(), timeout: '30s' }).on('warning', ({ code }) =>
      warnings.push(code),
    );
    [names, batches, warnings.length] = [{ 1: 'Ann', 2: 'Bob' }, [], 0];
    const load = async (ids) => (batches.push(ids), ids.map((id) => read(id) ?? new Error('no such user')));
    loader = trackLoader(
      trackLoader(new DataLoader(load, { batchScheduleFn: (send) => setImmediate(send) })),
    );
  });
  afterEach(() => cache.close());

  test('every caller of a batch depends on what it read, and they still share one batch', async () => {
    const missing = () => cache.getOrSet('c', () => loader.load(3).catch(() => 'nobody'));
    const all = () => Promise.all([get('a', 1), get('b', 2), missing()]);
    await all();
    expect([await cache.get('b'), batches]).toEqual(['Bob', [[1, 2, 3]]]);
    await Promise.all([rename(2, 'Bea'), rename(3, 'Cy')]);
    loader.clearAll();
    expect(await all()).toEqual(['Ann', 'Bea', 'Cy']);
  });

  test('so does a later caller that is answered from the memo', async () => {
    await get('first', 1);
    await get('later', 1);
    expect([await cache.get('later'), batches.length]).toEqual(['Ann', 1]);
    await rename(1, 'Amy');
    expect(await cache.get('later')).toBe(undefined);
  });

  test('a memo that has been outdated is given, but what is built from it is not stored', async () => {
    await Promise.all([get('a', 1), get('b', 2)]);
    await get('before', 1);
    await rename(1, 'Amy');
    expect([await get('after', 1), await cache.get('after')]).toEqual(['Ann', undefined]);
  });

  test('a primed value depends on what its primer had read', async () => {
    await cache.getOrSet('primer', () => void loader.prime(1, read(1)));
    await get('user', 1);
    expect([await cache.get('user'), batches]).toEqual(['Ann', []]);
    await rename(1, 'Amy');
    expect(await cache.get('user')).toBe(undefined);
  });

  test('what is built from a value of unknown source is not stored, with a warning', async () => {
    loader.prime(1, 'Ann');
    await loader.load(2);
    expect([await get('a', 1), await get('b', 2)]).toEqual(['Ann', 'Bob']);
    expect([await cache.get('a'), await cache.get('b'), warnings]).toEqual([
      undefined,
      undefined,
      ['untracked-read'],
    ]);
  });
});
