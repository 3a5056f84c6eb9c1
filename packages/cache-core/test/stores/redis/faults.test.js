const { startLoad } = require('../../../../../test/support/fault-load');
const { describeWith } = require('../../../../../test/support/programs');
const { openedPerTest } = require('../../../../../test/support/redis-clients');
const {
  moveSlot,
  startCluster,
  startSentinel,
  startSingle,
} = require('../../../../../test/support/redis-topologies');
const { startRelay } = require('../../../../../test/support/relay');
const { HOST, freePort } = require('../../../../../test/support/server-process');
const { until } = require('../../../../../test/support/waiting');

// The most by which the tiered store may lag, however its subscription fails. Plain stores get no such grace.
const TIERED_LAG = 1000;
const QUICK_RETRY = { retryStrategy: () => 100 };
const APPS = [{ major: 5 }, { major: 6 }, { nodeRedis: 4 }, { nodeRedis: 5 }]
  .flatMap((client) => [client, { ...client, tiered: true }])
  .concat({ nodeRedis: 6, tiered: true });
const TIERS = APPS.filter(({ tiered }) => tiered).length;

// The option changes only what a Cluster is asked. TEST_OLDEST_RELEASE=0.2 sets it for the other tests too.
const RELEASES = [{ oldestRelease: undefined }, { oldestRelease: '0.2' }];

describeWith('redis-server', 'under load, no request fails or is stale, and caching resumes', () => {
  const running = [];
  const started = async (starting) => running[running.push(await starting) - 1];
  afterEach(async () => {
    for (const thing of running.splice(0).reverse()) await thing.stop();
  });
  const open = openedPerTest();

  async function startApps(address, clientOptions, loadOptions) {
    const apps = APPS.filter(({ nodeRedis }) => !(address.sentinels && nodeRedis === 4));
    const opened = apps.map((app) => open({ address, ...app, ...clientOptions }));
    if (!address.url) await Promise.all(opened.map(({ connected }) => connected));
    const stores = opened.map(({ store }) => store);
    const lag = (store) => (store.name === 'tiered' ? TIERED_LAG : 0);
    return started(
      startLoad(stores, { lag, oldestRelease: process.env.TEST_OLDEST_RELEASE, ...loadOptions }),
    );
  }

  async function loadOn(...settings) {
    const load = await startApps(...settings);
    await load.caching();
    return load;
  }

  test('Redis is not there yet when the apps start', async () => {
    const port = await freePort();
    const load = await startApps({ url: `redis://${HOST}:${port}` }, QUICK_RETRY);
    await load.faultReported();
    await load.progress();
    await started(startSingle({ port }));
    await load.caching();
    await load.finish();
  });

  test('Redis is killed, and restarted empty', async () => {
    const { address, nodes } = await started(startSingle());
    const load = await loadOn(address, QUICK_RETRY);
    await nodes[0].stop();
    await load.faultReported();
    await load.progress();
    await until(() => load.seen.rejectedInvalidations > 0);
    await started(startSingle({ port: nodes[0].port }));
    await load.caching();
    await load.finish();
  });

  test('Redis is frozen, and thaws with its data and the commands that waited', async () => {
    const { address, nodes } = await started(startSingle());
    const load = await loadOn(address);
    nodes[0].child.kill('SIGSTOP');
    await load.faultReported();
    await load.progress(500);
    nodes[0].child.kill('SIGCONT');
    await load.caching();
    await load.finish();
    expect(load.errors()).toContainEqual(expect.stringMatching(/no answer within 250 ms/));
  });

  test('Redis evicts entries, tags and the counter under maxmemory', async () => {
    const { address, nodes } = await started(startSingle({ args: ['--maxmemory-policy', 'allkeys-random'] }));
    const [{ admin }] = nodes;
    const load = await loadOn(address, {}, { rows: 20, padding: 10_000 });
    const figure = async (name) => Number(new RegExp(`${name}:(\\d+)`).exec(await admin.info())[1]);
    await admin.config('SET', 'maxmemory', (await figure('used_memory')) + 200_000);
    let filler = 0;
    await until(async () => {
      await admin.set(`filler:${filler++}`, Buffer.alloc(20_000)).catch(() => {});
      return (await figure('evicted_keys')) > 600;
    });
    await admin.config('SET', 'maxmemory', 0);
    await load.caching();
    await load.finish();
  });

  test('Redis is full and may not evict', async () => {
    const { address, nodes } = await started(startSingle());
    const load = await loadOn(address);
    await nodes[0].admin.config('SET', 'maxmemory', 1);
    await load.growth({ errors: 5, invalidations: 3 });
    await nodes[0].admin.config('SET', 'maxmemory', 0);
    await load.caching();
    await load.finish();
  });

  test('connections are cut again and again, and then the tiered subscriptions fall silent', async () => {
    const { nodes } = await started(startSingle());
    const relay = await started(startRelay(nodes[0].port));
    const load = await loadOn({ url: relay.url }, QUICK_RETRY);
    for (let round = 0; round < 4; round++) {
      relay.cutAll();
      await load.progress();
    }
    const subscriptions = () => [...relay.connections].filter(({ sent }) => /subscribe/i.test(sent));
    await until(() => subscriptions().length === TIERS);
    const silent = subscriptions();
    for (const each of silent) each.hold('replies');
    await until(() => subscriptions().filter((each) => !silent.includes(each)).length === TIERS);
    await load.caching();
    await load.finish();
  });

  test.each(RELEASES)('the slots of its keys move, also to a new node: %j', async (release) => {
    const cluster = await started(startCluster());
    const load = await loadOn(cluster.address, {}, release);
    const list = async () => (await Promise.all(cluster.nodes.map(({ admin }) => admin.keys('*')))).flat();
    let keys;
    await load.pauseWrites(async () => (keys = await load.progress(300).then(list)));
    await cluster.addNode();
    const moved = keys.filter((key) => /counter|root|row:[0-3]/.test(key));
    expect(moved.length).toBeGreaterThan(3);
    for (const [index, key] of moved.entries()) {
      const slot = await cluster.nodes[0].admin.cluster('KEYSLOT', key);
      await moveSlot(cluster, slot, cluster.nodes.at(-1 - (index % 2)), () => load.progress(20));
    }
    await load.caching();
    await load.finish();
  });

  /** A failover that loses writes is outside the promise, so the replica catches up first. */
  async function killOnceReplicated(master, load) {
    await load.pauseWrites(async () => {
      await master.admin.set('{b}last', 'write');
      await until(() => master.admin.wait(1, 100));
      await master.stop();
    });
    await load.faultReported();
  }

  test.each(RELEASES)('a master of a Cluster is killed, and its replica takes over: %j', async (release) => {
    const cluster = await started(startCluster());
    await cluster.addNode(cluster.nodes[0]);
    const load = await loadOn(cluster.address, {}, release);
    await killOnceReplicated(cluster.nodes[0], load);
    await until(async () => (await cluster.nodes[3].admin.role())[0] === 'master');
    await load.caching();
    await load.finish();
  });

  describeWith('redis-sentinel', 'with Sentinel', () => {
    test('the master is killed, and its replica takes over', async () => {
      const { address, nodes, canFailOver } = await started(startSentinel());
      await canFailOver();
      const load = await loadOn(address, QUICK_RETRY);
      await killOnceReplicated(nodes[0], load);
      await until(async () => (await nodes[1].admin.role())[0] === 'master');
      await load.caching();
      await load.finish();
    });
  });
});
