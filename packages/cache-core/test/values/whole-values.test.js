const { inspect } = require('node:util');
const fc = require('fast-check');
const { createCache, globalStateDependency } = require('@x/cache-core');
const { coreOf } = require('@x/cache-core/internal');
const { STORE_KINDS, watchedCache } = require('../support');

class Money {
  #cents;
  constructor(cents) {
    this.#cents = cents;
  }
  get cents() {
    return this.#cents;
  }
  toJSON() {
    return `$${this.#cents / 100}`;
  }
}
class Box {
  constructor(content) {
    this.content = content;
  }
}
class Row {
  constructor(content) {
    this.content = content;
  }
  save() {}
}
class Account extends Row {
  hash = 'secret';
  toJSON() {
    return { content: this.content };
  }
}
class Document {
  constructor(content) {
    this._fields = { content };
  }
  get content() {
    return this._fields.content;
  }
}
class Sealed {
  #content;
  constructor(content) {
    this.#content = content;
  }
  toString() {
    return String(this.#content);
  }
}
class Handler extends Row {
  handle = () => this.content;
}
/** As http-errors makes them. */
class NotFound extends Error {}
Object.assign(NotFound.prototype, { name: 'NotFoundError', status: 404, expose: true });

const types = {
  Money: { class: Money, encode: (money) => money.cents, decode: (cents) => new Money(cents) },
  Box: { class: Box, encode: (box) => [box.content], decode: ([content]) => new Box(content) },
};

describe.each(STORE_KINDS)('%s', (_, newStore) => {
  let store, cache;
  beforeEach(() => (cache = watchedCache({ store: (store = newStore()), types })));

  async function through(value) {
    expect(await cache.set('key', value)).toBe(true);
    return cache.get('key');
  }

  test.each([
    ['Account', () => new Account(1), /JSON of a plain copy would differ/],
    ['Document', () => new Document(1), /would lack its "content"/],
    ['Sealed', () => new Sealed(1), /would be empty/],
    ['Handler', () => new Handler(1), /handle could not be cloned/],
    ['Response', () => new Response('gone', { status: 410 }), /would lack/],
    ['URLSearchParams', () => new URLSearchParams('a=1'), /would lack/],
    ['Promise', () => Promise.resolve(1), /./],
    ['WeakMap', () => new WeakMap(), /would be empty/],
    ['Proxy', () => new Proxy({ a: 1 }, {}), /proxy/],
    ['DOMException', () => new DOMException('late', 'TimeoutError'), /would lack/],
    ['Object', () => ({ [Symbol.for('or')]: [1] }), /field Symbol\(or\)/],
    ['Buffer', () => Object.assign(Buffer.from('ab'), { type: 'text' }), /field type/],
    ['Map', () => Object.assign(new Map(), { total: 3 }), /field total/],
    ['Object', () => Object.defineProperty({ a: 1 }, 'toJSON', { value: () => 1 }), /JSON/],
    ['Euros', () => new (class Euros extends Money {})(1), /only its base class Money is registered/],
    [
      'Day',
      () =>
        new (class Day extends Date {
          toJSON() {
            return 'today';
          }
        })(0),
      /JSON/,
    ],
    [
      'Refused',
      () =>
        new (class Refused extends Error {
          toJSON() {
            return 'no';
          }
        })(),
      /JSON/,
    ],
    ['Box', () => ((box) => (box.content = box))(new Box()), /refers to itself/],
  ])('an instance of %s is returned as it is, not stored, and named once', async (name, make, why) => {
    const value = { rows: [new Map([[1, make()]])] };
    await cache.set('set', 'old');

    expect(await cache.getOrSet('loaded', () => value)).toBe(value);
    expect([await cache.set('set', value), await cache.add('added', value)]).toEqual([false, false]);
    expect(
      await cache.multiSet([
        ['whole', 1],
        ['lossy', value],
      ]),
    ).toEqual(['lossy']);
    expect(await cache.multiGet(['loaded', 'set', 'added', 'lossy', 'whole'])).toEqual([...Array(4), 1]);
    expect(cache.warnings.map(({ code }) => code)).toEqual(['unserialisable']);
    expect(cache.warnings[0].message).toMatch(new RegExp(`instance of ${name},.*createCache\\({ types }\\)`));
    expect(cache.warnings[0].message).toMatch(why);
  });

  test('concurrent callers each load an instance of their own', async () => {
    const got = await Promise.all([1, 2, 3].map((id) => cache.getOrSet('key', async () => new Account(id))));
    expect(got).toStrictEqual([1, 2, 3].map((id) => new Account(id)));
  });

  test('what was built from an unstored instance is stored, with its tags', async () => {
    const account = () => cache.getOrSet('account', () => new Account(1), { tags: 'accounts' });
    await cache.getOrSet('outer', async () => (await account()).content);
    expect(await cache.get('outer')).toBe(1);
    await cache.invalidate('accounts');
    expect(await cache.get('outer')).toBeUndefined();
  });

  test('an instance that loses nothing is plain data', async () => {
    class Model extends Row {
      get modelClass() {
        return Model;
      }
      get parent() {
        return undefined;
      }
      toJSON() {
        return { ...this };
      }
    }
    expect(await through(new Model([new Money(5), 1n]))).toStrictEqual({ content: [new Money(5), 1n] });
  });

  test('a function in plain data is an error, also beside an instance', async () => {
    await expect(cache.set('key', [new Account(1), { run() {} }])).rejects.toThrow(/run could not be cloned/);
  });

  test('an error keeps its own and its inherited fields', async () => {
    const cause = Object.assign(new RangeError('inner'), { code: 'E_INNER' });
    const error = Object.assign(new AggregateError([cause], 'outer', { cause }), {
      at: new URL('http://a.test/'),
    });
    const [copy, notFound] = await through([error, new NotFound()]);

    expect(copy).toBeInstanceOf(AggregateError);
    expect([copy.message, copy.stack, JSON.stringify(copy)]).toEqual([
      'outer',
      error.stack,
      '{"at":"http://a.test/"}',
    ]);
    expect([copy.cause.code, copy.cause instanceof RangeError, copy.errors[0] === copy.cause]).toEqual([
      'E_INNER',
      true,
      true,
    ]);
    expect([notFound.name, notFound.status, notFound.expose]).toEqual(['NotFoundError', 404, true]);
  });

  test('a registered instance is a new copy for each caller, and one object wherever it is shared', async () => {
    const box = new Box(new Map([[new Money(1), new URL('http://a.test/?q')]]));
    const [first, second] = await through([box, box]);
    expect([first === second, first === box, first === (await cache.get('key'))[0]]).toEqual([
      true,
      false,
      false,
    ]);
    expect([...first.content].map(([money, url]) => [money.cents, url.search])).toEqual([[1, '?q']]);
  });

  test('a cache that lacks the name misses, until a tracker registers it', async () => {
    await through({ price: new Money(990) });
    const other = watchedCache({ store });
    expect([await other.get('key'), other.errors]).toEqual([undefined, []]);
    coreOf(other).types.register('Money', types.Money);
    expect((await other.get('key')).price.cents).toBe(990);
  });

  test.each([
    ['encode throws', { encode: () => JSON.parse('{') }],
    ['decode throws', { decode: () => JSON.parse('{') }],
    ['decode gives something else', { decode: async (cents) => new Money(cents) }],
  ])('when %s, the caller still gets the result', async (_, fault) => {
    cache = watchedCache({ store, types: { Money: { ...types.Money, ...fault } } });
    const money = new Money(1);
    expect(await cache.getOrSet('key', () => money)).toBe(money);
    expect([await cache.exists('key'), cache.warnings.length]).toEqual([false, 1]);
  });

  test('global state keeps registered classes', async () => {
    await cache.setState('limit', new Money(5));
    expect([(await cache.getState('limit')).cents, cache.warnings]).toEqual([5, []]);
  });

  test.each([
    ['Account', (n) => new Account(n), { content: 2, hash: 'secret' }],
    ['Document', (n) => new Document(n), { _fields: { content: 2 } }],
    ['Sealed', (n) => new Sealed(n), {}],
    ['Object', (n) => ({ n, [Symbol.for('note')]: n }), { n: 2 }],
  ])("global state can't be a miss, so it keeps the fields of %s and warns", async (name, make, fields) => {
    await cache.setState('limit', make(1));
    await cache.set('key', 1, { dependency: globalStateDependency('limit') });
    await cache.setState('limit', make(2));
    expect([await cache.getState('limit'), await cache.get('key')]).toEqual([fields, undefined]);
    expect(cache.warnings.map(({ message }) => message)).toEqual([
      expect.stringContaining(`instance of ${name}`),
    ]);
  });

  test.each([
    ['objects', (next) => ({ next })],
    ['arrays', (next) => [next]],
    ['instances', (next) => new Box(next)],
  ])('a chain of %s that is too deep to copy is a miss, not an error', async (_, link) => {
    const chain = Array.from({ length: 20_000 }).reduce(link, null);
    expect((await cache.getOrSet('key', () => chain)) === chain).toBe(true);
    expect([await cache.set('key', chain), cache.warnings[0].code]).toEqual([false, 'unserialisable']);
  });

  test("global state refuses what can't be serialised at all", async () => {
    for (const value of [new Handler(1), Promise.resolve(1), { run() {} }])
      await expect(cache.setState('limit', value)).rejects.toThrow(/the state "limit" can't be serialised/);
  });

  test('any value comes back with its JSON and its types, or is not stored and warned about', async () => {
    const KEPT = [
      Money,
      Box,
      URL,
      Date,
      RegExp,
      Map,
      Set,
      Buffer,
      Float64Array,
      ArrayBuffer,
      TypeError,
      Array,
    ];
    /** All that a caller can see of a value, with the class of each object that must keep it. */
    function outline(value) {
      if (typeof value !== 'object' || value === null) return inspect(value);
      const kind = KEPT.find((each) => value instanceof each)?.name;
      const items = value instanceof Map || value instanceof Set ? [...value] : [];
      const text =
        kind && [URL, RegExp, TypeError].some((each) => value instanceof each) ? String(value) : '';
      const members = [...Object.entries(value).flat(), ...items, value.content, value.cents];
      return [kind, text, members.map(outline)];
    }
    const json = (value) =>
      JSON.stringify(value, (_, member) => (typeof member === 'bigint' ? `${member}n` : member));
    const { value: anyValue } = fc.letrec((tie) => ({
      value: fc.oneof(
        { maxDepth: 4, depthSize: 'large' },
        fc.oneof(
          fc.constantFrom(null, undefined, true, -0, NaN, 7n, /a/gi, new ArrayBuffer(2)),
          fc.string({ unit: 'binary' }),
          fc.date(),
          fc.nat().map((cents) => new Money(cents)),
          fc.nat().map((id) => new URL(`http://a.test/${id}`)),
          fc.uint8Array().map((bytes) => Buffer.from(bytes)),
          fc.float64Array(),
        ),
        fc.sparseArray(tie('value'), { maxLength: 3 }),
        fc.dictionary(fc.constantFrom('a', '__proto__', 'toJSON', 'constructor', '0'), tie('value')),
        fc.array(fc.tuple(tie('value'), tie('value')), { maxLength: 2 }).map((pairs) => new Map(pairs)),
        fc.array(tie('value'), { maxLength: 2 }).map((items) => new Set(items)),
        tie('value').map((detail) => Object.assign(new TypeError('wrong'), { detail })),
        fc
          .tuple(fc.constantFrom(Box, Box, Row, Row, Account, Document, Sealed, Handler), tie('value'))
          .map(([Class, content]) => new Class(content)),
      ),
    }));
    const counts = { stored: 0, refused: 0 };
    await fc.assert(
      fc.asyncProperty(anyValue, async (member) => {
        const value = [member];
        const fresh = watchedCache({ store: newStore(), types });
        const [loaded, hit] = [await fresh.getOrSet('key', () => value), await fresh.get('key')];
        counts[hit ? 'stored' : 'refused']++;
        expect(fresh.warnings).toHaveLength(hit ? 0 : 1);
        if (!hit) expect(loaded).toBe(value);
        for (const copy of hit ? [loaded, hit] : [])
          expect([json(copy), outline(copy)]).toEqual([json(value), outline(value)]);
        await fresh.close();
      }),
      { seed: 16, numRuns: 400 },
    );
    expect(Math.min(counts.stored, counts.refused)).toBeGreaterThan(40);
  });
});

test('"types" is checked, and warned about beside a serializer', async () => {
  expect(() => createCache({ types: { Money } })).toThrow(/"types" option takes an object such as/);
  const cache = watchedCache({ types, serializer: false });
  await new Promise(process.nextTick);
  expect(cache.warnings.map(({ code }) => code)).toEqual(['ignored-argument']);
});
