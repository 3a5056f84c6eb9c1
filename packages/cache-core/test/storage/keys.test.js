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

test('an object literal with toJSON is a key', () => {
  const id = (value) => cache.buildKey({ toJSON: () => value });
  expect([id(1) === id(1), id(1) === id(2)]).toEqual([true, false]);
});

test('a toJSON that is not among the fields hides none of them, and still counts', () => {
  const id = (role, json) => cache.buildKey(Object.defineProperty({ role }, 'toJSON', { value: () => json }));
  expect(new Set([id('a', 1), id('a', 1), id('b', 1), id('a', 2)]).size).toBe(3);
});

test('an unregistered symbol counts by its description, unless that could mean another symbol', () => {
  const [or, and] = [Symbol('or'), Symbol('and')];
  const keys = [{}, { [or]: 1 }, { [or]: 2 }, { [and]: 1 }, { [Symbol.for('or')]: 1 }, { 'Symbol(or)': 1 }];
  expect(new Set(keys.map(cache.buildKey)).size).toBe(keys.length);
  expect(cache.buildKey({ [or]: 1, [and]: 2 })).toBe(cache.buildKey({ [and]: 2, [or]: 1 }));
  for (const unclear of [Symbol('or'), Symbol()])
    expect(() => cache.buildKey(['orders', { [unclear]: 1 }])).toThrow(/a field under .*Symbol\(.* at 1/);
  expect(() => cache.buildKey({ [or]: new (class Literal {})() })).toThrow(/an instance of Literal/);
});

describe.each(['mongoose5', 'mongoose'])('a field of a document of %s', (name) => {
  const { model, Schema } = require(name);
  const Post = model(
    'Post',
    new Schema({
      title: String,
      tags: [String],
      votes: [new Schema({ score: Number }, { _id: false })],
      labels: { type: Map, of: String },
    }),
  );

  test.each([
    ['tags', ['a'], ['b']],
    ['votes', [{ score: 1 }], [{ score: 2 }]],
    ['labels', { a: 'x' }, { a: 'y' }],
  ])('is a key by its contents alone: %s', (field, one, other) => {
    const keyOf = (title, contents) => cache.buildKey(new Post({ title, [field]: contents })[field]);
    expect(keyOf('first', one)).toBe(keyOf('second', one));
    expect(keyOf('first', one)).not.toBe(keyOf('first', other));
  });

  test('is the same key as a plain array', () => {
    expect(cache.buildKey(new Post({ tags: ['a'] }).tags)).toBe(cache.buildKey(['a']));
  });
});

describe.each([
  ['an array', (n) => [n]],
  ['a subclass of Array', (n) => class List extends Array {}.of(n)],
  ['a map', (n) => new Map([[n, n]])],
  ['a subclass of Set', (n) => new (class Bag extends Set {})([n])],
  ['a date', (n) => new Date(n)],
])('%s', (_, make) => {
  test.each([
    ['a method', () => ({ extra() {} })],
    ['a client', () => ({ extra: { name: 'db', pool: new (class Pool {})() } })],
    ['its owner', (holder) => ({ extra: { holder } })],
    ['a method under a symbol', () => ({ [Symbol.for('extra')]() {} })],
    ['more than a key can hold', () => ({ extra: 'x'.repeat(70_000) })],
  ])('that carries %s is a key by the rest, with a warning', (_, extraOf) => {
    const emitted = jest.spyOn(process, 'emitWarning').mockImplementation(() => {});
    // A process gives each warning once.
    let canonical;
    jest.isolateModules(() => ({ canonical } = require('../../dist/storage/canonical')));
    const carrying = (n, fields) => {
      const holder = make(n);
      return canonical([Object.assign(holder, fields, extraOf(holder)), 'next']);
    };
    expect(carrying(1)).toBe(canonical([make(1), 'next']));
    const others = [carrying(1), carrying(2), carrying(1, { page: 1 }), carrying(1, { page: 2 })];
    expect(new Set(others).size).toBe(4);
    expect(emitted.mock.calls).toEqual([
      [expect.stringMatching(/leaves out the field .*extra/), 'XCacheWarning', 'ignored-argument'],
    ]);
  });
});

test('arrays whose added fields all refer to each other are a key without a long search', () => {
  jest.spyOn(process, 'emitWarning').mockImplementation(() => {});
  const lists = Array.from({ length: 20 }, (_, index) => [index]);
  for (const list of lists) lists.forEach((other, index) => (list[`to${index}`] = other));
  expect(cache.buildKey(lists[0])).toBe(cache.buildKey([0]));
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
