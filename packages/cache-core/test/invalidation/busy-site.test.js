const { addTags, createCache } = require('@x/cache-core');
const { coreOf } = require('@x/cache-core/internal');
const { gate } = require('../../../../test/support/waiting');
const { fleet, inRequest } = require('../support');

const OTHERS = Array.from({ length: 20_000 }, (_, index) => `other:${index}`);

async function invalidateOthers(cache, count) {
  for (let done = 0; done < count; done++) await cache.invalidate('other');
}

function inMemory() {
  const cache = createCache();
  return { cache, writer: cache, overflow: () => coreOf(cache).tagVersions.invalidate({ tags: OTHERS }) };
}

function shared() {
  const [cache, writer] = fleet(2);
  return { cache, writer, overflow: () => invalidateOthers(writer, 513) };
}

/** Begins a request, which does `task` and ends when the returned function is called. */
async function slowRequest(task) {
  const [begun, ending] = [gate(), gate()];
  const done = inRequest(async () => (begun.open(), await ending.promise, task()));
  await begun.promise;
  return () => (ending.open(), done);
}

describe.each([
  ['in memory', inMemory],
  ['on a shared store', shared],
])('when the history overflows during every computation, %s', (_, setUp) => {
  let cache, writer, overflow;
  beforeEach(() => ({ cache, writer, overflow } = setUp()));

  const WAYS = [
    ['getOrSet', (value) => cache.getOrSet('key', () => value, { tags: 'tag' })],
    ['set', (value) => cache.set('key', value, { tags: 'tag' })],
    ['add', (value) => cache.add('key', value, { tags: 'tag' })],
  ];

  test('a load is stored the second time, and the first refusal says why', async () => {
    const skipped = jest.spyOn(coreOf(cache).events, 'skipped');
    let loads = 0;
    const loader = async () => (await overflow(), addTags('late'), ++loads);
    for (let call = 0; call < 3; call++) await cache.getOrSet('key', loader, { tags: 'tag' });
    expect(loads).toBe(2);
    expect(skipped.mock.calls).toEqual([['refuse', expect.objectContaining({ reason: 'history-gap' })]]);
    await writer.invalidate('late');
    expect(await cache.get('key')).toBeUndefined();
  });

  test.each(WAYS)(
    'of requests that each begin before the last has ended, the third can %s',
    async (_, store) => {
      const stored = [];
      let end = await slowRequest(() => store(1));
      for (const run of [2, 3, 4]) {
        await overflow();
        const next = await slowRequest(() => store(run));
        await overflow();
        await end();
        stored.push(await writer.get('key'));
        end = next;
      }
      expect(stored).toEqual([undefined, undefined, 3]);
      await end();
      expect(await writer.get('key')).toBeGreaterThanOrEqual(3);
    },
  );

  describe.each([
    ['an invalidation', () => writer.invalidate('tag')],
    ['a delete', () => writer.delete('key')],
  ])('%s that the history has lost', (_, write) => {
    test.each(WAYS)('still wins over a later %s', async (_, store) => {
      const attempt = async (value, meanwhile) => {
        const end = await slowRequest(() => store(value));
        await meanwhile?.();
        await overflow();
        await end();
        return cache.get('key');
      };
      await attempt('first');
      // Another attempt makes the record anew, and gives it a `since`.
      expect(await attempt('old', () => write().then(() => attempt('between')))).toBeUndefined();
      expect(await attempt('new')).toBe('new');
    });
  });
});

test("a process's own invalidations don't blur when its load began", async () => {
  const [cache] = fleet(1);
  let loads = 0;
  const loader = async () => (await invalidateOthers(cache, 2500), ++loads);
  for (let call = 0; call < 3; call++) await cache.getOrSet('key', loader, { tags: 'tag' });
  expect(loads).toBe(2);
});

test('nor do the many requests that begin meanwhile, by more than a small part of its length', async () => {
  const [cache, writer] = fleet(2);
  const { counter } = coreOf(cache).tagVersions;
  const traffic = async (requests) => {
    for (let done = 0; done < requests; done++)
      await writer.invalidate('other').then(() => counter.refresh());
  };
  await traffic(3000);
  await cache.getOrSet('key', () => traffic(600).then(() => 'first'), { tags: 'tag' });
  await traffic(400);
  await cache.getOrSet('key', () => traffic(5000).then(() => 'second'), { tags: 'tag' });
  expect(await cache.get('key')).toBe('second');
});

test('a result that uses two caches needs no more attempts than one that uses one', async () => {
  const [outer, inner] = [inMemory(), inMemory()];
  await inner.cache.set('part', 1, { tags: 'tag' });
  let loads = 0;
  const loader = async () => {
    await Promise.all([inner.cache.get('part'), outer.overflow(), inner.overflow()]);
    return ++loads;
  };
  for (let call = 0; call < 3; call++) await outer.cache.getOrSet('key', loader);
  expect(loads).toBe(2);
});
