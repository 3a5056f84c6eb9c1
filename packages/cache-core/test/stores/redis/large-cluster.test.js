const { createCache } = require('@x/cache-core');
const { coreOf, randomId } = require('@x/cache-core/internal');
const { purgePage } = require('@x/page-cache');
const { expectNeverStale } = require('../../../../../test/support/never-stale');
const { startPostSite } = require('../../../../../test/support/post-site');
const { describeWith } = require('../../../../../test/support/programs');
const { openedPerTest } = require('../../../../../test/support/redis-clients');
const { mostOverMean, workDuring } = require('../../../../../test/support/redis-figures');
const { masterOf, startCluster } = require('../../../../../test/support/redis-topologies');
const { until } = require('../../../../../test/support/waiting');

const oldestRelease = '0.2';
const numbers = (length) => Array.from({ length }, (_, index) => index);

describeWith('redis-server', "a Cluster of six, with oldestRelease: '0.2'", () => {
  let cluster;
  beforeAll(async () => {
    // No master is declared dead while it is frozen, so the tests don't depend on one another.
    const args = ['--cluster-require-full-coverage', 'no', '--cluster-node-timeout', 60_000];
    cluster = await startCluster({ masters: 6, args });
  });
  afterAll(() => cluster?.stop());
  const openOn = openedPerTest();
  async function open(options) {
    const { store, connected } = openOn({ address: cluster.address, ...options });
    await connected;
    return store;
  }

  test('the store knows the slot of any key', async () => {
    const keys = ['', 'a', '#xc:root', '{a}b', 'x{}{a}', '{{a}}', '{a', 'a}{b}', '{1}{2}'];
    for (const keyPrefix of ['', 'é:', '{app}']) {
      const store = await open({ keyPrefix });
      const slots = keys.map((key) => cluster.nodes[0].admin.cluster('KEYSLOT', keyPrefix + key));
      expect(keys.map(store.slotOf)).toEqual(await Promise.all(slots));
    }
  });

  test('a flush deletes the mirrors that the stored format names: the lowest hash tag in each 256 slots', async () => {
    const store = await open();
    const deleting = jest.spyOn(store, 'delete');
    await createCache({ store, keyPrefix: 'app', timeout: '30s' }).flush();
    const rangeOf = (number) => store.slotOf(String(number)) >> 8;
    const lowest = numbers(64).map((range) => numbers(2000).find((number) => rangeOf(number) === range));
    expect(deleting.mock.calls).toEqual([
      [['app#xc:root']],
      [lowest.map((number) => `app#xc:mirror:{${number}}:root`)],
    ]);
  });

  test('hits spread evenly, and purges from a process without the option reach them', async () => {
    const keyPrefix = 'even';
    const site = await startPostSite({ store: await open(), keyPrefix, oldestRelease });
    const other = createCache({ store: await open(), keyPrefix, timeout: '30s' });
    try {
      for (const id of numbers(200)) await site.visit(id);
      const { commands } = await workDuring(cluster.nodes, async () => {
        for (const id of numbers(200)) expect(await site.visit(id)).toBe(true);
      });
      expect(mostOverMean(commands)).toBeLessThanOrEqual(1.3);
      for (const pattern of ['/posts/*', '/*', 'http://app.test/posts/*']) {
        await purgePage(other, pattern);
        for (const id of numbers(4))
          expect([await site.visit(id), await site.visit(id)]).toEqual([false, true]);
      }
    } finally {
      await site.stop();
    }
  });

  test('no read is older than a resolved invalidation', async () => {
    const stores = [await open(), await open({ nodeRedis: 5 })].map((store) => ({
      ...store,
      clear: undefined,
    }));
    await expectNeverStale(stores, { seeds: 2, flushes: 0.5, optionsFor: () => ({ oldestRelease }) });
  });

  /** Stores values, freezes the master of the root tag, and runs `task` with the keys that don't need it. */
  async function withMasterFrozen(client, task) {
    const store = await open(client);
    const keyPrefix = randomId();
    const writer = createCache({ store, keyPrefix, oldestRelease, timeout: '30s' });
    const cache = createCache({ store, keyPrefix, oldestRelease, timeout: 500 }).on('error', () => {});
    await writer.multiSet(numbers(120).map((key) => [key, 'value']));
    const frozen = await masterOf(cluster, coreOf(cache).keys.root);
    const [elsewhere, there] = [[], []];
    for (const key of numbers(120)) {
      const slot = store.slotOf(cache.buildKey(key));
      // An entry near the edge of a master's slots may have its mirror on the next.
      const owners = new Set(
        [slot & ~255, slot | 255].map((edge) => Math.floor(((edge + 1) * 6 - 1) / 16384)),
      );
      if (owners.size === 1) (owners.has(cluster.nodes.indexOf(frozen)) ? there : elsewhere).push(key);
    }
    frozen.child.kill('SIGSTOP');
    try {
      await task({ cache, elsewhere, there, thaw: () => frozen.child.kill('SIGCONT') });
    } finally {
      frozen.child.kill('SIGCONT');
      await Promise.all([cache.close(), writer.close()]);
    }
  }

  test.each([{ major: 5 }, { major: 6, tiered: true }, { nodeRedis: 4 }, { nodeRedis: 6 }])(
    'on %j, a master that is down costs only its own entries, and soon no waiting',
    (client) =>
      withMasterFrozen(client, async ({ cache, elsewhere, there, thaw }) => {
        const expected = [...elsewhere.map(() => 'value'), ...there.map(() => undefined)];
        const readAll = () => Promise.all([...elsewhere, ...there].map((key) => cache.get(key)));
        const errorsOfRound = async () => {
          const before = cache.stats().errors;
          expect(await readAll()).toEqual(expected);
          return cache.stats().errors - before;
        };
        // Each call that waits for the time-out is an error.
        expect(await errorsOfRound()).toBeGreaterThan(3);
        await until(async () => (await errorsOfRound()) === 0, { attempts: 8 });
        thaw();
        await until(() => cache.get(there[0]));
      }),
  );

  test('an invalidation that needs that master rejects, is retried by a timer alone, and lands later', () =>
    withMasterFrozen({}, async ({ cache, elsewhere, thaw }) => {
      await expect(cache.flush()).rejects.toThrow(/no answer within/);
      const apply = jest.spyOn(coreOf(cache).tagVersions, 'apply');
      for (const key of elsewhere) expect(await cache.get(key)).toBeUndefined();
      expect(apply.mock.calls.length).toBeLessThan(10);
      thaw();
      await until(() => cache.set('new', 1));
      expect([await cache.get('new'), await cache.get(elsewhere[0])]).toEqual([1, undefined]);
    }));
});
