const { tieredStore } = require('@x/cache-core');
const { redisStore } = require('@x/cache-core/redis');
const { storeContract } = require('@x/cache-core/testing');
const { expectNeverStale } = require('../../../../../test/support/never-stale');
const { describeWith } = require('../../../../../test/support/programs');
const { anyRedis } = require('../../../../../test/support/redis');
const { copyOf, openedPerTest } = require('../../../../../test/support/redis-clients');
const { startCluster, startSentinel } = require('../../../../../test/support/redis-topologies');

const MAX_ITEM_SIZE = 2 * 2 ** 20;
const V5 = { major: 5 };
const V6 = { major: 6, keyPrefix: 'app*[1]:' };
const V5_UNUSUAL = { major: 5, keyPrefix: 'é?:', enableAutoPipelining: true, stringNumbers: true };
const V6_UNUSUAL = { major: 6, lazyConnect: true, db: 2, replyMapping: 'resp3' };
const [N4, N5, N6] = [{ nodeRedis: 4 }, { nodeRedis: 5 }, { nodeRedis: 6, keyPrefix: 'app*[1]:' }];
const N4_UNUSUAL = { nodeRedis: 4, legacyMode: true, database: 3 };
const N5_UNUSUAL = { nodeRedis: 5, RESP: 3, clientSideCache: { ttl: 0 }, commandOptions: { asap: true } };

async function startAny() {
  const { url, stop } = await anyRedis();
  return { address: { url }, stop };
}

for (const [title, need, start, plainClients, tieredClients] of [
  [
    'a single server',
    'redis',
    startAny,
    [V5, V6, V6_UNUSUAL, N4, N5],
    [V5_UNUSUAL, V6, N4_UNUSUAL, N5_UNUSUAL, N6],
  ],
  ['a Cluster of three', 'redis-server', startCluster, [V5, V6, N4, N6], [V6, N5]],
  ['a Sentinel set', 'redis-sentinel', startSentinel, [V6, N6], [V5, N5]],
]) {
  describeWith(need, title, () => {
    let servers;
    beforeAll(async () => (servers = await start()));
    afterAll(() => servers?.stop());
    const open = openedPerTest();

    async function plain(options) {
      const { client, connected } = open({ address: servers.address, ...options });
      await connected;
      return redisStore(client, { maxItemSize: MAX_ITEM_SIZE });
    }

    describe.each(plainClients)('redisStore on %j', (options) => {
      const create = () => plain(options);
      storeContract({ test, create, tooLarge: MAX_ITEM_SIZE + 1 });
      test('is never stale', async () => expectNeverStale([await create(), await create()], { seeds: 3 }));
    });

    describe.each(tieredClients)('tieredStore on %j', (options) => {
      // Already linked, or a short check would be over before the first copy is kept.
      async function create() {
        const store = tieredStore({ shared: await plain(options) });
        await store.set([{ key: 'linked', value: Buffer.from('yes'), ttl: 60_000 }]);
        await copyOf(store, 'linked');
        return store;
      }
      storeContract({ test, create, tooLarge: MAX_ITEM_SIZE + 1, lag: 150 });
      test('is never stale', async () => expectNeverStale([await create()], { seeds: 3 }));
    });
  });
}
