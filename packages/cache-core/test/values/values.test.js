const { types } = require('node:util');
const fc = require('fast-check');
const { createCache, memoryStore } = require('@x/cache-core');
const { fakeClock } = require('../../../../test/support/clock');
const { remoteStore } = require('../../../../test/support/stores');
const { STORE_KINDS, watchedCache } = require('../support');

describe.each(STORE_KINDS)('values %s', (_, newStore) => {
  let cache;
  beforeEach(() => (cache = watchedCache({ store: newStore() })));

  test.each([[false], [0], [''], [null], [NaN], [-0]])('%p is a value, not a miss', async (value) => {
    expect(await cache.set('key', value)).toBe(true);
    expect(await cache.get('key')).toBe(value);
    expect(await cache.exists('key')).toBe(true);
    expect(await cache.getOrSet('key', () => 'loaded')).toBe(value);
  });

  test('undefined is never stored, and setting it removes the old value', async () => {
    await cache.set('key', 'old');
    expect(await cache.set('key', undefined)).toBe(false);
    const loader = jest.fn();
    await cache.getOrSet('key', loader);
    await cache.getOrSet('key', loader);
    expect(loader).toHaveBeenCalledTimes(2);
    expect(await cache.exists('key')).toBe(false);
  });

  test('types are kept', async () => {
    const value = {
      at: new Date(5),
      bytes: Buffer.from([0, 255]),
      big: 2n ** 70n,
      map: new Map([[1, new Set('a')]]),
    };
    await cache.set('key', value);
    const copy = await cache.get('key');
    expect([types.isDate(copy.at), Buffer.isBuffer(copy.bytes), types.isMap(copy.map)]).toEqual([
      true,
      true,
      true,
    ]);
    expect([+copy.at, [...copy.bytes], copy.big, [...copy.map.get(1)]]).toEqual([
      5,
      [0, 255],
      2n ** 70n,
      ['a'],
    ]);
  });

  test('any plain data comes back equal', () =>
    fc.assert(
      fc.asyncProperty(
        fc.anything({ withBigInt: true, withDate: true, withSparseArray: true }),
        async (data) => {
          await cache.set('key', [data]);
          expect(await cache.get('key')).toEqual([data]);
        },
      ),
      { seed: 1, numRuns: 200 },
    ));

  test('shared and circular references, and a field named __proto__, survive', async () => {
    const value = JSON.parse('{ "__proto__": { "admin": true }, "getTime": 1 }');
    await cache.set('odd', value);
    const odd = await cache.get('odd');
    expect([odd.admin, Object.keys(odd)]).toEqual([undefined, ['__proto__', 'getTime']]);
    value.self = value;
    await cache.set('circle', value);
    const circle = await cache.get('circle');
    expect(circle.self).toBe(circle);
  });

  test('a class instance comes back as plain data, from a miss too', async () => {
    class Post {
      id = 1;
      save() {}
    }
    const loaded = await cache.getOrSet('key', () => new Post());
    expect([loaded.id, loaded.save]).toEqual([1, undefined]);
  });

  test.each([
    [
      'an object',
      () => ({ list: [{ n: 1 }], at: new Date(1) }),
      (got) => [got.list[0].n++, got.at.setTime(9)],
    ],
    ['a buffer', () => Buffer.from('abc'), (got) => got.fill(0)],
  ])('changing %s that was given or got does not change the cache', async (_, make, change) => {
    const given = make();
    const setting = cache.set('set', given);
    change(given);
    await setting;
    change(await cache.get('set'));
    change(await cache.getOrSet('loaded', make));
    expect(await cache.multiGet(['set', 'loaded'])).toEqual([make(), make()]);
  });

  test("a value that can't be serialised is an error that names its key, and nothing is lost", async () => {
    await cache.set('key', 'old');
    await expect(cache.set('key', { run() {} })).rejects.toThrow(/'key' can't be serialised: run/);
    await expect(
      cache.multiSet([
        ['key', 'new'],
        ['other', Symbol('s')],
      ]),
    ).rejects.toThrow(/'other'/);
    await expect(cache.getOrSet(['a', 1], () => () => {})).rejects.toThrow(
      /\[ 'a', 1 \] can't be serialised/,
    );
    expect(await cache.get('key')).toBe('old');
  });

  test('add writes only where no valid entry is', async () => {
    const clock = fakeClock();
    expect(await cache.add('key', 1, { tags: 'tag' })).toBe(true);
    expect(await cache.add('key', 2)).toBe(false);
    await cache.invalidate('tag');
    expect(await cache.add('key', 3, { duration: 1, staleIfError: 60 })).toBe(true);
    clock.advance(2);
    expect(await cache.add('key', 4)).toBe(true);
    expect(await cache.get('key')).toBe(4);
  });

  test('of concurrent adds, exactly one wins', async () => {
    const added = await Promise.all([0, 1, 2, 3, 4, 5].map((value) => cache.add('key', value)));
    expect(added.filter(Boolean)).toHaveLength(1);
    expect(await cache.get('key')).toBe(added.indexOf(true));
  });

  test('the plural calls keep the order of their keys, and answer those that failed', async () => {
    expect(
      await cache.multiSet([
        ['a', 0],
        ['a', 1],
        [{ id: 2 }, 2],
        ['none', undefined],
      ]),
    ).toEqual(['none']);
    expect(
      await cache.multiAdd(
        new Map([
          ['a', 9],
          ['c', 3],
        ]),
      ),
    ).toEqual(['a']);
    expect(await cache.multiGet(['c', 'none', { id: 2 }, 'a', 'c'])).toEqual([3, undefined, 2, 1, 3]);
    expect([await cache.multiGet([]), await cache.multiSet([]), await cache.multiAdd([])]).toEqual([
      [],
      [],
      [],
    ]);
  });

  test('more keys than one batch holds', async () => {
    const keys = Array.from({ length: 1234 }, (_, index) => index);
    expect(await cache.multiSet(keys.map((key) => [key, key]))).toEqual([]);
    expect(await cache.multiGet(keys)).toEqual(keys);
  });

  test('calls on one key take effect in their order, awaited or not', async () => {
    const calls = [
      cache.set('a', 1, { tags: ['x', 'y'] }),
      cache.set('a', 2),
      cache.set('b', 1),
      cache.delete('b'),
    ];
    expect(await cache.multiGet(['a', 'b'])).toEqual([2, undefined]);
    await Promise.all(calls);
    expect(await cache.multiGet(['a', 'b'])).toEqual([2, undefined]);
  });

  test.each([
    [0.5, 0.5],
    ['60', 60],
    ['90s', 90],
    ['5m', 300],
    ['2 hours', 7200],
    ['90 days', 90 * 86400],
    ['1h30m', 5400],
    ['1 hour, 30 minutes', 5400],
    ['1d 2h 3m 4s', 93_784],
    ['1day 5m', 86_700],
    ['1m500ms', 60.5],
    ['PT5M', 300],
    ['PT0.5S', 0.5],
    ['P1DT1H', 90_000],
    ['P1MT1M', 30 * 86_400 + 60],
    ['P2W', 14 * 86_400],
  ])('a duration of %p lasts %p seconds', async (duration, seconds) => {
    const clock = fakeClock();
    await cache.set('key', 'value', duration);
    clock.advance(seconds - 0.001);
    expect(await cache.get('key')).toBe('value');
    clock.advance(0.001);
    expect(await cache.get('key')).toBeUndefined();
  });

  test('defaultDuration applies unless 0 or "forever" is given', async () => {
    const clock = fakeClock();
    cache = createCache({ store: newStore(), defaultDuration: '1m' });
    await Promise.all([cache.set('default', 1), cache.set('zero', 2, 0), cache.set('forever', 3, 'forever')]);
    clock.advance(50 * 365 * 86400);
    expect(await cache.multiGet(['default', 'zero', 'forever'])).toEqual([undefined, 2, 3]);
  });

  test('flush invalidates this prefix only, and leaves global state', async () => {
    const store = newStore();
    const caches = ['app', 'app2', 'app#xc:', 'a*', ''].map((keyPrefix) => createCache({ store, keyPrefix }));
    await Promise.all(caches.map((each, index) => each.set('key', index)));
    await caches[0].setState('theme', 'dark');
    await caches[0].flush();
    await caches[3].flush();
    expect(await Promise.all(caches.map((each) => each.get('key')))).toEqual([undefined, 1, 2, undefined, 4]);
    expect(await caches[0].getState('theme')).toBe('dark');
  });

  test('a serializer of the user’s is used, and entries of another are misses', async () => {
    const store = newStore();
    const json = createCache({ store, serializer: { serialize: JSON.stringify, deserialize: JSON.parse } });
    await json.set('key', { at: new Date(0) });
    expect(await json.get('key')).toEqual({ at: '1970-01-01T00:00:00.000Z' });
    expect(await createCache({ store }).get('key')).toBeUndefined();
  });

  test('a value too large for the store is a false and a warning, and the older one is gone', async () => {
    const small = memoryStore({ maxSize: '20kb' });
    cache = watchedCache({ store: newStore().heap ? small : remoteStore(undefined, small) });
    await cache.set('key', 'old');
    expect(await cache.set('key', 'x'.repeat(30_000))).toBe(false);
    expect(await cache.get('key')).toBeUndefined();
    expect(await cache.getOrSet('loaded', () => 'x'.repeat(30_000))).toHaveLength(30_000);
    expect(cache.warnings.map(({ message }) => message)).toEqual([
      expect.stringMatching(/'key' as too large/),
      expect.stringMatching(/'loaded' as too large/),
    ]);
  });
});

test('serializer: false keeps values by reference, in this process only', async () => {
  const cache = createCache({ serializer: false });
  const value = { run() {} };
  await cache.set('key', value);
  expect(await cache.get('key')).toBe(value);
  expect(() => createCache({ store: remoteStore(), serializer: false })).toThrow(/a store in this process/);
});

test('methods work when they are taken off the cache', async () => {
  const { get, set } = createCache();
  await set('key', 1);
  expect(await get('key')).toBe(1);
});
