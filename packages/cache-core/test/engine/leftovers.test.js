// What a fault or a shutdown must not leave behind: a lock that others wait for, or a timer.
const { expressionDependency, memoryStore, uncacheable } = require('@x/cache-core');
const { fakeClock } = require('../../../../test/support/clock');
const { remoteStore } = require('../../../../test/support/stores');
const { gate, settle, until } = require('../../../../test/support/waiting');
const { watchedCache } = require('../support');

const hang = () => new Promise(() => {});
const isLockSwap = (name, [items]) => name === 'swap' && items[0].key.includes(':lock:');

let data, opened;
beforeEach(() => ([data, opened] = [memoryStore(), []]));
afterEach(() => Promise.all(opened.map((cache) => cache.close())));

function open(around, options) {
  opened.push(
    watchedCache({ store: remoteStore(around, data), lockTimeout: '1h', timeout: '1m', ...options }),
  );
  return opened.at(-1);
}

/** With a lock left behind, this would wait for an hour. */
const expectNoWait = async () => expect(await open().getOrSet('key', () => 'next')).toBe('next');

describe('no lock is left behind', () => {
  test('by a store that has become too full for the hit-for-pass marker', async () => {
    let isFull = false;
    const cache = open((name, args, proceed) => {
      if (!isFull || name !== 'swap' || !args[0][0].value) return proceed();
      throw Object.assign(new Error('full'), { code: 'X_CACHE_STORE_FULL' });
    });
    await cache.getOrSet('key', () => (uncacheable(), (isFull = true)));
    await expectNoWait();
  });

  test('by a release that fails at first', async () => {
    let failures = 0;
    const cache = open((name, args, proceed) => {
      if (isLockSwap(name, args) && !args[0][0].value && failures++ < 2) throw new Error('down');
      return proceed();
    });
    await cache.getOrSet('key', () => undefined);
    await expectNoWait();
  });

  test.each(['before', 'after'])('by a call that times out, and takes the lock %s the load', async (when) => {
    const landing = gate();
    let landed;
    const around = (name, args, proceed) => {
      if (landed || !isLockSwap(name, args)) return proceed();
      landed = landing.promise.then(proceed);
      return hang();
    };
    if (when === 'before') landing.open();
    await open(around, { timeout: 50 }).getOrSet('key', () => undefined);
    await settle();
    landing.open();
    expect(await landed).toEqual([true]);
    await expectNoWait();
  });
});

describe('close() during a refresh that hangs', () => {
  async function hangRefresh(cache) {
    const [clock, options] = [fakeClock(), { duration: 1, staleWhileRevalidate: 60 }];
    const loader = jest.fn(hang);
    await cache.getOrSet('key', () => 'old', options);
    clock.advance(2);
    expect(await cache.getOrSet('key', loader, options)).toBe('old');
    await until(() => loader.mock.calls.length > 0);
  }

  test('clears its timer, and reports no failure', async () => {
    const [set, clear] = [jest.spyOn(globalThis, 'setTimeout'), jest.spyOn(globalThis, 'clearTimeout')];
    const cache = open();
    const pending = () =>
      set.mock.results.filter(({ value }) => value.hasRef() && !clear.mock.calls.flat().includes(value));
    await hangRefresh(cache);
    expect(pending()).toHaveLength(1);
    await cache.close();
    await settle();
    expect(pending()).toHaveLength(0);
    expect(cache.errors).toEqual([]);
  });

  test('also ends the wait for a dependency that hangs', async () => {
    const [cache, look] = [open(), jest.fn(hang)];
    const result = cache.getOrSet('key', () => 'value', { dependency: expressionDependency('hangs', look) });
    await until(() => look.mock.calls.length > 0);
    await cache.close();
    expect(await result).toBe('value');
    expect(cache.errors).toEqual([]);
  });

  test('releases its lock', async () => {
    const cache = open();
    await hangRefresh(cache);
    await cache.close();
    await expectNoWait();
  });
});
