const { crossProcessTests } = require('../../../../../test/support/cross-process');
const { describeWith } = require('../../../../../test/support/programs');
const { startCluster, startSingle } = require('../../../../../test/support/redis-topologies');

const CLIENTS = require.resolve('../../../../../test/support/redis-clients');

// The members of a fleet take turns with the clients.
for (const [title, start, clients] of [
  ['redisStore', startSingle, [{ major: 5 }, { nodeRedis: 5 }, { nodeRedis: 4 }]],
  ['tieredStore on a Cluster', startCluster, [{ major: 6, tiered: true }]],
]) {
  describeWith('redis-server', `${title} across processes`, () => {
    let servers;
    beforeAll(async () => (servers = await start()));
    afterAll(() => servers?.stop());

    describe('in a fleet', () => {
      let members = 0;
      const toJSON = () => ({ address: servers.address, ...clients[members++ % clients.length] });
      const describeStore = () => ({ module: CLIENTS, args: { toJSON } });
      crossProcessTests(describeStore, { lag: clients[0].tiered ? 100 : 0 });
    });
  });
}
