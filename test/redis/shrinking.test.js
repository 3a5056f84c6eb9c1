const { describeWith } = require('../support/programs');
const { openedPerTest } = require('../support/redis-clients');
const { startCluster, startSingle } = require('../support/redis-topologies');
const { expectToShrink, SHRINK_TIMEOUT } = require('../support/shrinking');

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
