const { addTags } = require('@x/cache-core');
const { fakeClock } = require('../../../../test/support/clock');
const { gate, settle, until } = require('../../../../test/support/waiting');
const { STORE_KINDS, fleet, inRequest, watchedCache } = require('../support');

const down = () => Promise.reject(new Error('down'));

describe.each(STORE_KINDS)('an expired value %s', (_, newStore) => {
  let cache, clock, options;
  const load = (loader) => cache.getOrSet('key', loader, options);

  async function expired(window, cacheOptions) {
    clock = fakeClock();
    cache = watchedCache({ store: newStore(), ...cacheOptions });
    options = { duration: 10, tags: 'tag', [window]: 60 };
    await load(() => 'old');
    clock.advance(11);
  }

  test('is served at once under staleWhileRevalidate, while one refresh runs', async () => {
    await expired('staleWhileRevalidate');
    const refresh = gate();
    const loader = jest.fn(() => refresh.promise);
    for (let call = 0; call < 5; call++) expect(await load(loader)).toBe('old');
    refresh.open('new');
    await until(() => cache.exists('key'));
    expect([await load(loader), loader.mock.calls.length]).toEqual(['new', 1]);
  });

  test('is served under staleIfError only when the loader fails', async () => {
    await expired('staleIfError');
    expect(await load(() => 'new')).toBe('new');
    clock.advance(11);
    expect(await load(down)).toBe('new');
  });

  describe.each(['staleWhileRevalidate', 'staleIfError'])('under %s', (window) => {
    test('a failed refresh is reported, and tried again later rather than on each call', async () => {
      await expired(window);
      const loader = jest.fn(down);
      for (let call = 0; call < 5; call++)
        expect([await load(loader), await settle()]).toEqual(['old', undefined]);
      expect(loader).toHaveBeenCalledTimes(1);
      expect(cache.errors.map(({ message }) => message)).toEqual([
        "Refreshing the value of 'key' failed: down",
      ]);
      clock.advance(5);
      await load(() => 'new');
      expect(await until(() => cache.get('key'))).toBe('new');
    });

    test('a refresh that hangs is reported, and a later one succeeds', async () => {
      await expired(window, { lockTimeout: 100 });
      expect(await load(() => gate().promise)).toBe('old');
      await until(() => cache.errors.length > 0);
      expect(cache.errors[0].message).toMatch(/no result within 200 ms/);
      clock.advance(5);
      await load(() => 'new');
      expect(await until(() => cache.get('key'))).toBe('new');
    });

    test.each([
      ['past its window', () => clock.advance(59)],
      ['once invalidated', () => cache.invalidate('tag')],
    ])('it is not served %s', async (_, end) => {
      await expired(window);
      await end();
      expect(await cache.exists('key')).toBe(false);
      await expect(load(down)).rejects.toThrow('down');
    });

    test('get and exists do not count it', async () => {
      await expired(window);
      expect([await cache.get('key'), await cache.exists('key')]).toEqual([undefined, false]);
    });

    test('it does not begin a new life inside an outer entry', async () => {
      await expired(window);
      expect(await cache.getOrSet('outer', () => load(down))).toBe('old');
      expect(await cache.exists('outer')).toBe(false);
    });
  });

  test('is not served under staleIfError if it was invalidated while the loader ran', async () => {
    await expired('staleIfError');
    await expect(load(() => cache.invalidate('tag').then(down))).rejects.toThrow('down');
  });

  test('a refresh counts from the start of its request, whose older data its loader may hold', async () => {
    await expired('staleWhileRevalidate');
    await inRequest(async () => {
      await cache.invalidate('late');
      expect(await load(() => (addTags('late'), 'read before the invalidation'))).toBe('old');
      await settle();
    });
    expect(await cache.get('key')).toBeUndefined();
  });

  test('a refresh that takes too long sees its signal abort', async () => {
    await expired('staleWhileRevalidate', { lockTimeout: 10 });
    const aborted = gate();
    await load(
      ({ signal }) => new Promise(() => signal.addEventListener('abort', () => aborted.open(signal.reason))),
    );
    expect((await aborted.promise).message).toMatch(/no result within/);
  });
});

test('one refresh runs in the whole fleet', async () => {
  const clock = fakeClock();
  const caches = fleet(4);
  const options = { duration: 10, staleWhileRevalidate: 60 };
  await caches[0].set('key', 'old', options);
  clock.advance(11);
  const loader = jest.fn(async () => (await settle(), 'new'));
  expect(await Promise.all(caches.map((cache) => cache.getOrSet('key', loader, options)))).toEqual(
    Array(4).fill('old'),
  );
  await until(() => caches[3].exists('key'));
  expect(loader).toHaveBeenCalledTimes(1);
});
