const { createCache, memoryStore } = require('@x/cache-core');
const { coreOf } = require('@x/cache-core/internal');
const { fakeClock } = require('../../../../test/support/clock');
const { remoteStore } = require('../../../../test/support/stores');
const { settle, until } = require('../../../../test/support/waiting');
const { watchedCache } = require('../support');

const FAULTS = [
  ['fails', () => Promise.reject(new Error('refused')), /remote store failed: refused/],
  ['hangs', () => new Promise(() => {}), /remote store failed: no answer within 20 ms/],
];

describe.each(FAULTS)('when the store %s', (_, fault, message) => {
  let cache, other, clock, broken, calls;
  beforeEach(async () => {
    clock = fakeClock();
    const data = memoryStore();
    const store = remoteStore((name, args, proceed) => (calls++, broken ? fault() : proceed()), data);
    broken = false;
    cache = watchedCache({ store, timeout: 20 });
    other = createCache({ store: remoteStore(undefined, data) });
    await cache.multiSet(
      [
        ['key', 'old'],
        ['bystander', 'kept'],
      ],
      { tags: 'both' },
    );
    await cache.set('key', 'old', { tags: 'tag' });
    [broken, calls] = [true, 0];
  });
  afterEach(() => cache.close());

  const recover = () => ((broken = false), clock.advance(5));

  test('a read is a miss, a write is false, a loader runs, and the fault is reported', async () => {
    expect(await cache.getOrSet('key', () => 'loaded')).toBe('loaded');
    expect(calls).toBe(1);
    expect([await cache.get('key'), await cache.set('a', 1), await cache.add('a', 1)]).toEqual([
      undefined,
      false,
      false,
    ]);
    expect([await cache.getState('state'), await cache.multiSet([['a', 1]])]).toEqual([undefined, ['a']]);
    expect(cache.errors[0].message).toMatch(message);
  });

  test('concurrent misses still share a load', async () => {
    for (let read = 0; read < 3; read++) await cache.get('key');
    const loader = jest.fn(async () => (await settle(), 'loaded'));
    expect(await Promise.all([1, 2, 3].map(() => cache.getOrSet('key', loader)))).toEqual(
      Array(3).fill('loaded'),
    );
    expect(loader).toHaveBeenCalledTimes(1);
  });

  test('it is left alone for a while, then tried again', async () => {
    for (let read = 0; read < 20; read++) await cache.get('key');
    expect(calls).toBe(3);
    clock.advance(1);
    await Promise.all([cache.get('key'), cache.get('key')]);
    expect(calls).toBe(4);
    recover();
    expect(await cache.get('key')).toBe('old');
  });

  test.each([
    ['invalidate', () => cache.invalidate('tag'), 'kept'],
    ['delete', () => cache.delete('key'), 'kept'],
    ['flush', () => cache.flush(), undefined],
  ])('%s rejects, and is applied before the store is trusted again', async (_, call, bystander) => {
    await expect(call()).rejects.toThrow(message);
    recover();
    expect(await cache.multiGet(['key', 'bystander'])).toEqual([undefined, bystander]);
    expect(await other.get('key')).toBeUndefined();
  });

  test('a set that failed does not let the old value come back', async () => {
    expect(await cache.set('key', 'new')).toBe(false);
    recover();
    expect(await cache.get('key')).toBeUndefined();
  });

  test('too many failed invalidations are remembered as a flush', async () => {
    const tags = Array.from({ length: 10_001 }, (_, index) => `tag:${index}`);
    await expect(cache.invalidate(tags)).rejects.toThrow(message);
    expect(coreOf(cache).tagVersions.backlog.size).toBe(1);
    recover();
    expect(await cache.get('bystander')).toBeUndefined();
  });

  test('a failed invalidation reaches other processes even if this one stays idle', async () => {
    await expect(cache.invalidate('tag')).rejects.toThrow(message);
    expect(await other.get('key')).toBe('old');
    recover();
    await until(async () => !(await other.exists('key')));
  });

  test('an invalidation is tried even while the store is left alone', async () => {
    for (let read = 0; read < 3; read++) await cache.get('key');
    broken = false;
    await cache.invalidate('tag');
    expect(await cache.multiGet(['key', 'bystander'])).toEqual([undefined, 'kept']);
  });
});

test.each([
  ['cut short', (bytes) => bytes.subarray(0, -1)],
  ['changed', (bytes) => Buffer.from(bytes).fill('X', bytes.length - 2)],
  ['in a later format', (bytes) => Buffer.from(bytes).fill(2, 2, 3)],
  ['empty', () => Buffer.alloc(0)],
  ["somebody else's", () => Buffer.from('{"value":1}')],
])('a record that is %s is a miss, and is then replaced', async (_, damage) => {
  for (const keyOf of [
    (keys) => keys.entry('value', 'key'),
    (keys) => keys.tag('tag'),
    (keys) => keys.root,
  ]) {
    const data = memoryStore();
    const cache = watchedCache({ store: remoteStore(undefined, data) });
    await cache.set('key', 'some text', { tags: 'tag' });
    const key = keyOf(coreOf(cache).keys);
    data.set([{ key, value: damage(data.get([key])[0]) }]);
    expect(await cache.getOrSet('key', () => 'loaded', { tags: 'tag' })).toBe('loaded');
    expect([await cache.get('key'), cache.errors]).toEqual(['loaded', []]);
  }
});

test('an entry that is copied to another key is a miss', async () => {
  const data = memoryStore();
  const cache = createCache({ store: remoteStore(undefined, data) });
  await cache.set('mine', 'secret');
  data.set([{ key: cache.buildKey('yours'), value: data.get([cache.buildKey('mine')])[0] }]);
  expect(await cache.get('yours')).toBeUndefined();
});

test('a closed cache misses, and closes a store only when its last cache is closed', async () => {
  const store = { ...memoryStore(), close: jest.fn() };
  const [first, second] = [createCache({ store }), createCache({ store })];
  await first.set('key', 1);
  await Promise.all([first.close(), first.close()]);
  expect([await first.get('key'), await first.set('key', 2), await second.get('key')]).toEqual([
    undefined,
    false,
    1,
  ]);
  await expect(first.invalidate('tag')).rejects.toThrow('The cache is closed');
  expect(store.close).not.toHaveBeenCalled();
  await second.close();
  expect(store.close).toHaveBeenCalledTimes(1);
});
