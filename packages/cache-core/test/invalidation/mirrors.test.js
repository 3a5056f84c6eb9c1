const { createCache, memoryStore } = require('@x/cache-core');
const { coreOf } = require('@x/cache-core/internal');
const { fakeClock } = require('../../../../test/support/clock');
const { remoteStore } = require('../../../../test/support/stores');
const { gate, settle } = require('../../../../test/support/waiting');

const ROOT = '#xc:root';
const MIRROR = /^#xc:mirror:/;

/** Processes on one store whose keys are all in one hash slot. It has no `clear`, which would hide a mirror that a flush left. */
function fleet() {
  const data = memoryStore();
  function join(options, around = (name, args, proceed) => proceed()) {
    const read = [];
    const noting = (name, args, proceed) => {
      if (name === 'get') read.push(...args[0]);
      return around(name, args, proceed);
    };
    const store = { ...remoteStore(noting, data), clear: undefined, slotOf: () => 0 };
    const cache = createCache({ store, timeout: '30s', ...options });
    const keysReadBy = async (task) => {
      await settle();
      read.length = 0;
      await task();
      return [...read];
    };
    return { cache, keysReadBy };
  }
  return {
    data,
    plain: (around) => join({}, around),
    spread: (around) => join({ oldestRelease: '0.2' }, around),
  };
}

test.each([0.2, '0.3', '0.2.0', true])('oldestRelease: %j is refused', (oldestRelease) => {
  expect(() => createCache({ oldestRelease })).toThrow(/"oldestRelease" option takes.*0\.1.*0\.2/);
});

test.each([
  ['set', (cache) => cache.set('key', 1)],
  ['add', (cache) => cache.add('key', 1)],
  ['getOrSet', (cache) => cache.getOrSet('key', () => 1)],
])('the first hit after %s reads a mirror in place of the root tag', async (_, write) => {
  const { cache, keysReadBy } = fleet().spread();
  await write(cache);
  const read = await keysReadBy(async () => expect(await cache.get('key')).toBe(1));
  expect(read).toEqual([cache.buildKey('key'), expect.stringMatching(MIRROR)]);
});

test('nor do a batch of hits or the versions for an ETag read it', async () => {
  const { cache, keysReadBy } = fleet().spread();
  const versions = () => coreOf(cache).tagVersions.versions([coreOf(cache).keys.tag('tag')], Date.now());
  await cache.multiSet(Object.entries({ a: 1, b: 2 }), { tags: 'tag' });
  expect(
    await keysReadBy(async () => expect(await cache.multiGet(['a', 'c', 'b'])).toEqual([1, undefined, 2])),
  ).not.toContain(ROOT);
  expect(await keysReadBy(versions)).not.toContain(ROOT);
  const before = await versions();
  await cache.flush();
  expect((await versions())[0]).not.toBe(before[0]);
});

test('entries open with and without the option, and a flush from either side reaches them all', async () => {
  const { plain, spread } = fleet();
  const caches = [plain().cache, spread().cache];
  const readByAll = () => Promise.all(caches.map((cache) => cache.multiGet([0, 1])));
  for (const flusher of caches) {
    for (const [index, cache] of caches.entries()) await cache.set(index, 'value');
    expect((await readByAll()).flat()).toEqual(Array(4).fill('value'));
    await flusher.flush();
    expect((await readByAll()).flat()).toEqual(Array(4).fill(undefined));
  }
});

test('a mirror whose write a flush has overtaken is not made', async () => {
  const { plain, spread } = fleet();
  const writer = plain().cache;
  const [reached, flushed] = [gate(), gate()];
  const { cache } = spread(async (name, [items], proceed) => {
    if (name === 'swap' && items[0].value?.includes('checkAt')) await (reached.open(), flushed.promise);
    return proceed();
  });
  await writer.set('key', 'old');
  expect(await cache.get('key')).toBe('old');
  await reached.promise;
  await writer.flush();
  flushed.open();
  await settle();
  expect(await cache.get('key')).toBeUndefined();
});

test('nor is one that is begun in the midst of a flush', async () => {
  const { plain, spread } = fleet();
  const { cache } = spread();
  const writer = plain(async (name, [keys], proceed) => {
    if (name === 'delete' && keys.includes(ROOT)) await cache.get('key').then(settle);
    return proceed();
  }).cache;
  await writer.set('key', 'old');
  await writer.flush();
  expect(await cache.get('key')).toBeUndefined();
});

test('a mirror that is lost or damaged costs no miss, and is made again', async () => {
  const { data, spread } = fleet();
  const { cache, keysReadBy } = spread();
  await cache.set('key', 1);
  const hit = async () => expect(await cache.get('key')).toBe(1);
  const [, key] = await keysReadBy(hit);
  for (const harm of [() => data.delete([key]), () => data.set([{ key, value: Buffer.from('?') }])]) {
    harm();
    expect(await keysReadBy(hit)).toContain(ROOT);
    expect(await keysReadBy(hit)).not.toContain(ROOT);
  }
});

test('a mirror follows the loss of its record within 30 s, or nothing could be built on its entries', async () => {
  const clock = fakeClock();
  const { data, spread } = fleet();
  const { cache } = spread();
  await cache.set('key', 1);
  data.delete([ROOT]);
  expect(await cache.get('key')).toBe(1);
  clock.advance(30);
  await cache.get('key');
  await settle();
  expect(await cache.get('key')).toBeUndefined();
});

test('a store that takes no mirror still gives hits, and one error for them all', async () => {
  const { plain, spread } = fleet();
  await plain().cache.set('key', 1);
  fakeClock();
  const { cache } = spread((name, args, proceed) =>
    name === 'swap' ? Promise.reject(new Error('full')) : proceed(),
  );
  cache.on('error', () => {});
  for (let hit = 0; hit < 5; hit++) expect(await cache.get('key').finally(settle)).toBe(1);
  expect(cache.stats().errors).toBe(1);
});
