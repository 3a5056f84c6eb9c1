const { describeWith } = require('../../../../../test/support/programs');
const { openedPerTest } = require('../../../../../test/support/redis-clients');
const { startCluster, startSingle } = require('../../../../../test/support/redis-topologies');
const { expectToShrink, SHRINK_TIMEOUT } = require('../../../../../test/support/shrinking');

describeWith('redis-server', 'short-lived entries with distinct tags', () => {
  let servers;
  afterEach(() => servers?.stop());
  const open = openedPerTest();

  test.each([
    ['redisStore', startSingle, false],
    ['tieredStore on a Cluster', startCluster, true],
  ])(
    'leave %s under 1%% of its peak',
    async (_, start, tiered) => {
      servers = await start();
      const sizes = () => Promise.all(servers.nodes.map(({ admin }) => admin.dbsize()));
      const count = async () => (await sizes()).reduce((sum, size) => sum + size);
      await expectToShrink({ store: open({ address: servers.address, tiered }).store, count });
    },
    SHRINK_TIMEOUT,
  );
});
