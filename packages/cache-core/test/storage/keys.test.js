const fc = require('fast-check');
const { createCache } = require('@x/cache-core');

const cache = createCache();

test('property order does not matter, nor does a property that is undefined', () => {
  expect(cache.buildKey(['posts', { a: 1, b: 2, c: undefined }])).toBe(
    cache.buildKey(['posts', { b: 2, a: 1 }]),
  );
});

test('different data never shares a key', () => {
  const keys = [
    ...[
      1,
      '1',
      1n,
      [1],
      ['1'],
      '[1,]',
      { 1: 1 },
      true,
      'true',
      null,
      'null',
      '',
      [],
      {},
      [[]],
      [undefined],
      [null],
    ],
    ...[
      new Date(1),
      new Date(2),
      Buffer.from('1'),
      new Set([1]),
      new Map([[1, 1]]),
      'a',
      'A',
      'a ',
      '\ud800',
      '\ud801',
    ],
    ...[['a,b'], ['a', 'b'], new URL('http://localhost/a'), new URL('http://localhost/b'), /a/, /a/i],
  ];
  expect(new Set(keys.map((key) => cache.buildKey(key))).size).toBe(keys.length);
});

test('any key and prefix give a name that every store takes', () => {
  const text = fc.string({ unit: 'binary', maxLength: 300, size: 'max' });
  fc.assert(
    fc.property(text, fc.oneof(text, fc.jsonValue()), (keyPrefix, key) => {
      expect(createCache({ keyPrefix }).buildKey(key)).toMatch(/^[\x21-\x7a|~]{1,250}$/);
    }),
    { seed: 1 },
  );
});

const circular = { inner: {} };
circular.inner.outer = circular;
const deep = Array.from({ length: 40 }).reduce((inner) => [inner], []);
const wide = Array.from({ length: 25 }).reduce((inner) => [inner, inner, inner], []);

test.each([
  ['undefined', undefined, /is undefined/],
  ['a function', ['posts', { filter() {} }], /a function at 1\.filter/],
  ['a symbol', [Symbol('s')], /a symbol at 0/],
  ['a circle', circular, /a circular reference at inner\.outer/],
  ['an instance with hidden state', { user: new (class User {})() }, /an instance of User at user/],
  ['a promise', Promise.resolve(1), /an instance of Promise/],
  ['too deep', deep, /deeper than the limit of 32/],
  ['too long', 'x'.repeat(70_000), /longer than the limit of 65536/],
  ['small in memory but endless when written out', wide, /longer than the limit/],
])('a key that is %s is refused', async (_, key, message) => {
  await expect(cache.get(key)).rejects.toThrow(message);
  await expect(cache.set(key, 1)).rejects.toThrow(message);
});
