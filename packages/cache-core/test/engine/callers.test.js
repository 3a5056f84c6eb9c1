// Several callers of one key: what each declares, and what one's abort means for the others.
const { createCache, expressionDependency, globalStateDependency, tagDependency } = require('@x/cache-core');
const { fakeClock } = require('../../../../test/support/clock');
const { STORE_KINDS, inRequest, watchedCache } = require('../support');

describe.each(STORE_KINDS)('declarations %s', (_, newStore) => {
  let cache, loads, edition;
  const read = (options) => cache.getOrSet('key', () => ++loads, options);
  beforeEach(() => ([cache, loads, edition] = [createCache({ store: newStore() }), 0, 0]));

  const KINDS = [
    ['tag', { tags: 'a b' }, () => cache.invalidate('a b')],
    [
      'list of tags',
      { tags: Array.from({ length: 40 }, (_, index) => `t${index}`) },
      () => cache.invalidate('t39'),
    ],
    ['tag dependency', { dependency: tagDependency('t') }, () => cache.invalidate('t')],
    ['state', { dependency: globalStateDependency('theme') }, () => cache.setState('theme', 'dark')],
    ['expression', { dependency: expressionDependency('edition', () => edition) }, () => edition++],
  ];

  test.each(KINDS)('an entry that lacks a declared %s is a miss', async (_, options, change) => {
    expect([await read(), await read(options), await read(options), await read()]).toEqual([1, 2, 2, 2]);
    await change();
    expect(await read(options)).toBe(3);
  });

  test.each(KINDS)("the new entry keeps the other caller's %s", async (_, options, change) => {
    const other = { tags: 'other' };
    expect([await read(options), await read(other), await read(options), await read(other)]).toEqual([
      1, 2, 2, 2,
    ]);
    await change();
    expect(await cache.get('key')).toBeUndefined();
  });

  test('an entry from set or add is exempt', async () => {
    await cache.set('key', 'set');
    await cache.add('added', 'added');
    expect([await read({ tags: 'a' }), await cache.getOrSet('added', () => 1, { tags: 'a' })]).toEqual([
      'set',
      'added',
    ]);
  });

  test('the entry is no fallback for the caller that it fails, and stays for the others', async () => {
    await read({ staleIfError: 60 });
    const failing = cache.getOrSet('key', () => Promise.reject(new Error('down')), {
      tags: 'a',
      staleIfError: 60,
    });
    await expect(failing).rejects.toThrow('down');
    expect(await read()).toBe(1);
  });
});

describe.each(STORE_KINDS)("a leader's failure %s", (_, newStore) => {
  /** Runs a leader that fails as soon as three callers wait for it, and returns what they get. */
  async function waitersOf(fail, { load = () => 'own', lead = (task) => task() } = {}) {
    const cache = createCache({ store: newStore() });
    let waiters;
    const leader = lead((res) =>
      cache.getOrSet('key', async () => {
        await started;
        throw fail(res);
      }),
    ).catch(() => 'failed');
    const started = (async () => {
      while (cache.stats().misses === 0) await new Promise(setImmediate);
      waiters = Promise.all([1, 2, 3].map(() => cache.getOrSet('key', load).catch(({ name }) => name)));
      for (let turn = 0; turn < 20; turn++) await new Promise(setImmediate);
    })();
    expect(await leader).toBe('failed');
    return waiters;
  }

  test.each([
    ['an abort', () => AbortSignal.abort().reason],
    ['a wrapped abort', () => new Error('No report', { cause: AbortSignal.abort().reason })],
    ['a deadline', () => new DOMException('Late', 'TimeoutError')],
  ])('after %s, one waiter loads for them all', async (_, fail) => {
    const load = jest.fn(() => 'own');
    expect([await waitersOf(fail, { load }), load.mock.calls.length]).toEqual([['own', 'own', 'own'], 1]);
  });

  test("any error counts as an abort once the leader's client has gone", async () => {
    const fail = (res) => ((res.destroyed = true), new Error('Client left'));
    expect(await waitersOf(fail, { lead: inRequest })).toEqual(['own', 'own', 'own']);
  });

  test('any other error is shared', async () => {
    expect(await waitersOf(() => new RangeError('down'))).toEqual(Array(3).fill('RangeError'));
  });

  test('a source that always times out is tried only once more', async () => {
    const late = () => new DOMException('Late', 'TimeoutError');
    const load = jest.fn(() => Promise.reject(late()));
    expect([await waitersOf(late, { load }), load.mock.calls.length]).toEqual([
      Array(3).fill('TimeoutError'),
      1,
    ]);
  });
});

test.each([
  ['fails', () => Promise.reject(new Error('down')), { hits: 1, misses: 1 }],
  ['succeeds', () => 'new', { hits: 0, misses: 2 }],
  [
    'fails after an invalidation',
    ({ cache }) => cache.flush().then(() => JSON.parse('{')),
    { hits: 0, misses: 2 },
  ],
])('a lookup under staleIfError counts once when the load %s', async (_, load, counts) => {
  const clock = fakeClock();
  const cache = watchedCache();
  const options = { duration: 1, staleIfError: 60 };
  await cache.getOrSet('key', () => 'old', options);
  clock.advance(2);
  await cache.getOrSet('key', load, options).catch(() => undefined);
  expect(cache.stats()).toMatchObject(counts);
});
