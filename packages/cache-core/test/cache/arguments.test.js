const { EventEmitter } = require('node:events');
const core = require('@x/cache-core');
const { fakeClock } = require('../../../../test/support/clock');
const { watchedCache } = require('../support');

const { addDependency, createCache, memoryStore, tagDependency } = core;
let cache;
beforeEach(() => (cache = watchedCache()));

describe.each([
  ['set', (...rest) => cache.set('key', 1, ...rest)],
  ['add', (...rest) => cache.add('key', 1, ...rest)],
  ['getOrSet', (...rest) => cache.getOrSet('key', () => 1, ...rest)],
  ['multiSet', (...rest) => cache.multiSet([['key', 1]], ...rest)],
  ['multiAdd', (...rest) => cache.multiAdd([['key', 1]], ...rest)],
])('%s', (_, store) => {
  const [a, b] = [tagDependency('a'), tagDependency('b')];

  test.each([
    ['after a duration', [30, a]],
    ['after null', [null, a]],
    ['in a list', ['1m', [b, a]]],
    ['after another', [30, b, a]],
    ['in the place of the options', [a]],
    ['after options', [{ dependency: b }, a]],
    ['in options that another follows', [{ dependency: a }, b]],
  ])('honours a dependency %s', async (_, rest) => {
    await store(...rest);
    expect(await cache.get('key')).toBe(1);
    await cache.invalidate('a');
    expect([await cache.get('key'), cache.warnings]).toEqual([undefined, []]);
  });

  test('keeps the duration before a dependency', async () => {
    const clock = fakeClock();
    await store(30, a);
    clock.advance(30);
    expect(await cache.get('key')).toBeUndefined();
  });

  test.each([[[30, 'tag']], [[30, { tags: 'tag' }]], [[new Date()]], [[Promise.resolve(30)]]])(
    'refuses %p, which would leave the entry stale',
    (rest) => expect(store(...rest)).rejects.toThrow(TypeError),
  );

  test('passes over the index and the list of a loop', async () => {
    await store(30, 1, ['a', 'b']);
    expect([await cache.get('key'), cache.warnings]).toEqual([1, []]);
  });

  test('warns of a callback', async () => {
    await store(30, () => {});
    expect([await cache.get('key'), cache.warnings[0].code]).toEqual([1, 'ignored-argument']);
  });
});

test.each([
  ['get', ['key', 'fallback']],
  ['exists', ['a', 'b']],
  ['multiGet', [['a'], ['b']]],
  ['delete', ['a', 'b']],
  ['flush', ['posts']],
  ['getState', ['name', 'fallback']],
  ['setState', ['name', 1, '5m']],
  ['on', ['hit', () => {}, { once: true }]],
  ['close', [() => {}]],
])('%s warns once of an argument that it has no use for', async (method, args) => {
  await cache[method](...args);
  await cache[method](...args);
  expect(cache.warnings.map(({ message }) => message)).toEqual([
    expect.stringContaining(`cache.${method}() has no use for the argument`),
  ]);
});

test.each([
  ['requestStore', [{ maxSize: '1mb' }]],
  ['requestScope', [{ cache: createCache() }]],
  ['createCache', [{}, { keyPrefix: 'a' }]],
])('%s, which has no cache yet, gives a process warning', (name, args) => {
  const emitted = jest.spyOn(process, 'emitWarning').mockImplementation(() => {});
  core[name](...args);
  expect(emitted.mock.calls).toEqual([
    [expect.stringContaining(`${name}()`), 'XCacheWarning', 'ignored-argument'],
  ]);
});

test("what a callback's caller adds is ignored in silence", async () => {
  await cache.multiSet(['a', 'b', 'c'].map((key) => [key, key]));
  expect(await Promise.all(['a', 'b'].map(cache.get))).toEqual(['a', 'b']);
  new Set(['a']).forEach(cache.delete);
  new Map([['first', 'b']]).forEach(cache.delete);
  expect(await Promise.all(Array.from('abc', cache.exists))).toEqual([false, false, true]);
  new EventEmitter().on('SIGHUP', cache.flush).on('SIGHUP', cache.close).emit('SIGHUP', 'SIGHUP', 1);
  expect(cache.warnings).toEqual([]);
});

test.each([
  ['several arguments', (list) => addDependency(...list)],
  ['forEach', (list) => list.forEach(addDependency)],
])('addDependency takes %s', async (_, add) => {
  await cache.getOrSet('key', () => (add([tagDependency('a'), tagDependency('b')]), 1));
  await cache.invalidate('b');
  expect([await cache.get('key'), cache.warnings]).toEqual([undefined, []]);
});

test('a cache or a dependency does not pass for options', () => {
  expect(() => createCache(cache)).toThrow(/options must be an object of names and values/);
  expect(() => core.fileDependency('a', tagDependency('b'))).toThrow(/options must be an object/);
});

test.each(['1h30', '30m1h', '1h1h', '1y6m', '1h,', 'P', 'PT', 'P5', 'P1H', 'PT1.2.3S', '1:30'])(
  'a duration of %p is refused',
  (duration) => expect(cache.set('key', 1, duration)).rejects.toThrow(/"duration"/),
);

test.each([
  ['64k', 2 ** 16],
  ['512m', 2 ** 29],
  ['1G', 2 ** 30],
  ['256Mi', 2 ** 28],
])('a size of %p is %p bytes', (maxSize, bytes) =>
  expect(memoryStore({ maxSize }).usage().maxBytes).toBe(bytes),
);
