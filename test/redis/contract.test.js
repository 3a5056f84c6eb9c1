const { redisStore } = require('@x/cache-core/redis');
const { storeContract } = require('@x/cache-core/testing');
const { expectNeverStale } = require('../support/never-stale');
const { describeWith } = require('../support/programs');
const { anyRedis } = require('../support/redis');
const { openedPerTest } = require('../support/redis-clients');
const { startCluster, startSentinel } = require('../support/redis-topologies');
const { tieredStore } = require('@x/cache-core');

const MAX_ITEM_SIZE = 8 * 2 ** 20;

async function startAny() {
  const { url, stop } = await anyRedis();
  return { address: { url }, stop };
}

const CLIENTS = [
  ['ioredis 5', { major: 5 }],
  ['ioredis 6, with a keyPrefix', { major: 6, keyPrefix: 'app*[1]:' }],
];
const UNUSUAL_CLIENTS = [
  ['ioredis 5, with a keyPrefix and auto-pipelining', { keyPrefix: 'é?:', enableAutoPipelining: true }],
  ['ioredis 6, lazy, with numbers as text', { major: 6, lazyConnect: true, stringNumbers: true, db: 2 }],
];

for (const [title, need, start, clients] of [
  ['a single server', 'redis', startAny, [...CLIENTS, ...UNUSUAL_CLIENTS]],
  ['a Cluster of three', 'redis-server', startCluster, CLIENTS],
  ['a Sentinel set', 'redis-sentinel', startSentinel, CLIENTS],
]) {
  describeWith(need, title, () => {
    let servers;
    beforeAll(async () => (servers = await start()));
    afterAll(() => servers?.stop());

    describe.each(clients)('%s', (_, options) => {
      const open = openedPerTest();
      const plain = () => {
        const { client } = open({ address: servers.address, ...options });
        return redisStore(client, { maxItemSize: MAX_ITEM_SIZE });
      };
      const tiered = () => tieredStore({ shared: plain() });

      describe('redisStore', () => {
        storeContract({ test, create: plain, tooLarge: MAX_ITEM_SIZE + 1 });
        test('is never stale', () => expectNeverStale([plain(), plain()], { seeds: 3 }));
      });

      describe('tieredStore', () => {
        storeContract({ test, create: tiered, tooLarge: MAX_ITEM_SIZE + 1, lag: 1000 });
        test('is never stale', () => expectNeverStale([tiered()], { seeds: 3 }));
      });
    });
  });
}
