const { crossProcessTests } = require('../../../../../test/support/cross-process');
const { describeWith } = require('../../../../../test/support/programs');
const { startCluster, startSingle } = require('../../../../../test/support/redis-topologies');

const CLIENTS = require.resolve('../../../../../test/support/redis-clients');

for (const [title, start, options] of [
  ['redisStore', startSingle, { major: 5 }],
  ['tieredStore on a Cluster', startCluster, { major: 6, tiered: true }],
]) {
  describeWith('redis-server', `${title} across processes`, () => {
    let servers;
    beforeAll(async () => (servers = await start()));
    afterAll(() => servers?.stop());

    describe('in a fleet', () => {
      const describeStore = () => ({ module: CLIENTS, args: { address: servers.address, ...options } });
      crossProcessTests(describeStore, { lag: options.tiered ? 100 : 0 });
    });
  });
}
