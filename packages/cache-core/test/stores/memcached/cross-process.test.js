const { memcachedStore } = require('@x/cache-core/memcached');
const { crossProcessTests } = require('../../../../../test/support/cross-process');
const { startLoad } = require('../../../../../test/support/fault-load');
const { expectAtomicAcrossProcesses } = require('../../../../../test/support/hammer');
const { startMemcached } = require('../../../../../test/support/memcached');
const { describeWith } = require('../../../../../test/support/programs');
const { until } = require('../../../../../test/support/waiting');

const startServers = (count, options) =>
  Promise.all(Array.from({ length: count }, () => startMemcached(options)));
const addressesOf = (servers) => servers.map(({ address }) => address);

describeWith('memcached-server', 'memcachedStore across processes', () => {
  let servers;
  beforeAll(async () => (servers = await startServers(3)));
  afterAll(() => Promise.all(servers.map((server) => server.stop())));

  const inChild = () => ({
    module: require.resolve('./open-memcached'),
    args: { servers: addressesOf(servers), serverTimeout: '30s' },
  });

  describe('in a fleet', () => crossProcessTests(inChild));

  test('is atomic among processes that are frozen and killed', () => expectAtomicAcrossProcesses(inChild()));
});

describeWith('memcached-server', 'memcachedStore under load', () => {
  let servers, load;

  async function start(count, { args, ...options } = {}) {
    servers = await startServers(count, { args });
    load = await startLoad(
      [1, 2].map(() => memcachedStore({ servers: addressesOf(servers) })),
      options,
    );
    await load.caching();
  }
  afterEach(async () => {
    await load.stop();
    await Promise.all(servers.map((server) => server.stop()));
  });

  const inUseAgain = (server) =>
    until(async () => / \S+,\S+,\S+\r\nEND/.test(await server.command('get x-cache:roster', /END\r\n$/)));

  test('goes on caching while one of three servers is frozen, and when it is back with old data', async () => {
    await start(3);
    servers[0].child.kill('SIGSTOP');
    await load.faultReported();
    await load.caching();
    await load.progress();
    servers[0].child.kill('SIGCONT');
    await inUseAgain(servers[1]);
    await load.caching();
    await load.progress();
    await load.finish();
  });

  test('goes on caching while one of three servers is dead, and when it is back empty', async () => {
    await start(3);
    await servers[0].stop();
    await load.caching();
    servers[0] = await startMemcached({ port: servers[0].port });
    await inUseAgain(servers[0]);
    await load.caching();
    await load.finish();
  });

  test('resumes when its only server is back, with old data or with none', async () => {
    await start(1);
    servers[0].child.kill('SIGSTOP');
    await load.faultReported();
    await load.progress();
    servers[0].child.kill('SIGCONT');
    await load.caching();
    await servers[0].stop();
    await load.faultReported();
    servers[0] = await startMemcached({ port: servers[0].port });
    await load.caching();
    await load.finish();
  });

  test('stays right while the server evicts', async () => {
    await start(1, { args: ['-m', 4], rows: 40, padding: 100_000 });
    await until(async () => /STAT evictions [1-9]\d/.test(await servers[0].command('stats', /END\r\n$/)));
    await load.caching();
    await load.finish();
  });
});
