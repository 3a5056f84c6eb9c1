const assert = require('node:assert');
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

test('an object literal with toJSON is a key, and a field under an unregistered symbol is refused', () => {
  const id = (value) => cache.buildKey({ toJSON: () => value });
  expect([id(1) === id(1), id(1) === id(2)]).toEqual([true, false]);
  expect(() => cache.buildKey(['orders', { [Symbol('or')]: 1 }])).toThrow(/unregistered Symbol\(or\) at 1/);
});

test('two keys share an entry only if they are equal', () => {
  const names = fc.constantFrom('a', '@"a"', 'Symbol(a)', Symbol.for('a'), Symbol.for('b'));
  const { key } = fc.letrec((tie) => {
    const fields = fc.array(fc.tuple(names, tie('key')), { maxLength: 2 }).map(Object.fromEntries);
    const holders = fc.oneof(
      fc.constant(undefined).map(() => ({})),
      fc.array(tie('key'), { maxLength: 2 }),
      fc.array(tie('key'), { maxLength: 1 }).map((items) => new Set(items)),
      fc.array(fc.tuple(tie('key'), tie('key')), { maxLength: 1 }).map((pairs) => new Map(pairs)),
      fc.nat(1).map((time) => new Date(time)),
    );
    const leaves = fc.constantFrom(1, '1', 1n, null, 'a', '', '(', '[1,]');
    const objects = fc.tuple(holders, fields).map(([holder, added]) => Object.assign(holder, added));
    return { key: fc.oneof({ maxDepth: 2, depthSize: 'max' }, leaves, objects, objects) };
  });
  const seen = new Map();
  let repeats = 0;
  for (const each of fc.sample(key, { seed: 16, numRuns: 5000 })) {
    const name = cache.buildKey(each);
    if (seen.has(name) && typeof each === 'object') repeats++;
    if (seen.has(name)) assert.deepStrictEqual(each, seen.get(name));
    seen.set(name, each);
  }
  expect(Math.min(repeats, seen.size)).toBeGreaterThan(300);
});
