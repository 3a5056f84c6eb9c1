const { memoryStore } = require('@x/cache-core');
const { coreOf } = require('@x/cache-core/internal');
const { redisStore } = require('@x/cache-core/redis');
const Redis = require('ioredis');
const { describeWith } = require('../../../../test/support/programs');
const { anyRedis } = require('../../../../test/support/redis');
const { describeWith01, startRelease01 } = require('../../../../test/support/release-0.1');
const { expectNeverStale, findStaleReads } = require('../../../../test/support/never-stale');
const { remoteStore } = require('../../../../test/support/stores');

const seeds = Number(process.env.TEST_SEEDS ?? 40);

const inMemory = () => [memoryStore()];

function threeProcesses() {
  const data = memoryStore();
  return [1, 2, 3].map(() => remoteStore(undefined, data));
}

describe.each([
  ['a store in memory that answers at once', inMemory, false],
  ['a store in memory that delays and reorders calls', inMemory, true],
  ['three processes on a store that delays and reorders calls', threeProcesses, true],
])('over %s', (_, stores, delaysCalls) => {
  test('no read is older than a resolved invalidation', () =>
    expectNeverStale(stores(), { seeds, delaysCalls }));

  // Locks poll on real timers, so a seed doesn't fix the order. About one run in three shows the fault.
  test('the same test fails without the check for an invalidation during a load', async () => {
    const prepare = (cache) =>
      jest.spyOn(coreOf(cache).tagVersions, 'invalidatedSince').mockReturnValue('no');
    const { stale } = await findStaleReads(stores(), { seeds: 40, delaysCalls, prepare });
    expect(stale.length).toBeGreaterThan(0);
  });

  describe('with softTimeout, hardTimeout and errorDuration', () => {
    const run = (prepare, outages = { timeouts: 0, repeats: 0 }) =>
      findStaleReads(stores(), { seeds: Math.ceil(seeds / 4), delaysCalls, prepare, outages });

    test('nor is a late result, a stale entry or a remembered error', async () => {
      const tally = { timeouts: 0, repeats: 0, staleHits: 0 };
      const { stale, errors } = await run(
        (cache) => cache.on('hit', (hit) => hit.stale && tally.staleHits++),
        tally,
      );
      expect({
        stale,
        errors: errors.filter((message) => !/Outage|took over 2 ms|cache is closed/.test(message)),
      }).toEqual({
        stale: [],
        errors: [],
      });
      expect(Math.min(...Object.values(tally))).toBeGreaterThan(0);
    });

    test('the same test fails if a remembered error is not checked', async () => {
      const { stale } = await run((cache) => {
        const { errors } = coreOf(cache);
        errors.recall = (key) => errors.errors.get(key);
      });
      expect(stale.length).toBeGreaterThan(0);
    });
  });
});

describe("with oldestRelease: '0.2' on a store with hash slots, and many flushes", () => {
  // Two slots, so that entries share their mirrors.
  const slotOf = (key) => (key.length % 2) * 9000;
  const stores = () => threeProcesses().map((store) => ({ ...store, slotOf }));
  const everywhere = () => ({ oldestRelease: '0.2' });

  test.each([
    ['every process', everywhere],
    ['two of three processes', (index) => (index > 0 ? everywhere() : {})],
  ])('in %s, no read is older than a resolved invalidation', (_, optionsFor) =>
    // Without `clear`, which would remove the mirrors that a flush had missed.
    expectNeverStale(
      stores().map((store) => ({ ...store, clear: undefined })),
      { seeds: Math.ceil(seeds / 2), optionsFor, flushes: 0.5 },
    ),
  );

  test('the same test fails if a flush leaves the mirrors', async () => {
    const leaving = (store) => ({
      ...store,
      clear: undefined,
      delete: (keys) => store.delete(keys.filter((key) => !key.includes('mirror'))),
    });
    const options = { seeds: 10, optionsFor: everywhere, flushes: 0.5 };
    expect((await findStaleReads(stores().map(leaving), options)).stale.length).toBeGreaterThan(0);
  });
});

/** Each breaks one part of the rule for computations that outlast the history. */
const WEAKENINGS = {
  'any `since` will do, however late': (tagVersions) => {
    const newerThan = tagVersions.newerThan.bind(tagVersions);
    tagVersions.newerThan = (position, keys, held) =>
      newerThan(position, keys, held).filter((key) => held.get(key).since === undefined);
  },
  '`since` is earlier than the record': ({ tagRecords }) => {
    const noteExisting = tagRecords.noteExisting.bind(tagRecords);
    tagRecords.noteExisting = (held, keys, since) => noteExisting(held, keys, since - 10_000);
  },
  'a key counts as not deleted when the history cannot tell': (tagVersions) => {
    const touched = tagVersions.touched.bind(tagVersions);
    tagVersions.touched = async (...args) => ((await touched(...args)) === 'yes' ? 'yes' : 'no');
  },
};

function testsOfOutlasting(setUp) {
  const run = async (prepare) => {
    const { stores, busy } = setUp();
    // One worker keeps each seed's order, so a weakened rule is caught every time.
    return findStaleReads(stores, { seeds: 3, workers: 1, steps: 150, delaysCalls: false, busy, prepare });
  };

  test('no read is older than a resolved invalidation', async () => {
    const spies = [];
    const prepare = (cache) => spies.push(jest.spyOn(coreOf(cache).tagVersions.tagRecords, 'noteExisting'));
    expect(await run(prepare)).toMatchObject({ stale: [], errors: [] });
    const { stores, busy } = setUp();
    await expectNeverStale(stores, { seeds: Math.ceil(seeds / 10), busy, prepare });
    expect(spies.flatMap(({ mock }) => mock.calls).length).toBeGreaterThan(10);
  });

  test.each(Object.entries(WEAKENINGS))('the same test fails if %s', async (_, weaken) => {
    const { stale } = await run((cache) => weaken(coreOf(cache).tagVersions));
    expect(stale.length).toBeGreaterThan(0);
  });
}

describe('when computations overlap and outlast the history', () => {
  describe('in memory', () => {
    const others = Array.from({ length: 20_000 }, (_, index) => `other:${index}`);
    const overflowHistory = (cache) => coreOf(cache).tagVersions.invalidate({ tags: others });
    testsOfOutlasting(() => ({ stores: inMemory(), busy: { overflowHistory } }));
  });

  describeWith01('with a 0.1 process among the writers', () => {
    describeWith('redis', 'on Redis', () => {
      let server, client, old;

      function oldWriter(require, url) {
        const store = require('@x/cache-core/redis').redisStore(new (require('ioredis'))(url));
        const caches = {};
        const cacheFor = (keyPrefix) =>
          (caches[keyPrefix] ??= require('@x/cache-core').createCache({ store, keyPrefix, timeout: '30s' }));
        return {
          write: (keyPrefix, method, ...args) => cacheFor(keyPrefix)[method](...args),
          async overflow(keyPrefix) {
            await Promise.all(Array.from({ length: 513 }, () => cacheFor(keyPrefix).invalidate('other')));
          },
        };
      }

      beforeAll(async () => {
        server = await anyRedis();
        client = new Redis(server.url);
        old = await startRelease01(oldWriter, server.url);
      }, 180_000);
      afterAll(async () => {
        await old?.stop();
        client.disconnect();
        await server.stop();
      });

      const otherWriter = (keyPrefix) =>
        Object.fromEntries(
          ['invalidate', 'delete', 'flush'].map((method) => [
            method,
            (...args) => old.call('write', keyPrefix, method, ...args),
          ]),
        );
      testsOfOutlasting(() => ({
        stores: [redisStore(client), redisStore(client)],
        busy: { otherWriter, overflowHistory: (cache, keyPrefix) => old.call('overflow', keyPrefix) },
      }));
    });
  });
});
