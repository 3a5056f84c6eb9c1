const { createCache } = require('@x/cache-core');
const { randomId } = require('@x/cache-core/internal');
const { describeWith } = require('../../../../../test/support/programs');
const { copyOf, openedPerTest } = require('../../../../../test/support/redis-clients');
const { moveSlot, startCluster } = require('../../../../../test/support/redis-topologies');
const { until } = require('../../../../../test/support/waiting');

const item = (key, text) => ({ key, value: Buffer.from(text), ttl: undefined });
const textAt = async (store, key) => (await store.get([key]))[0]?.toString();

describeWith('redis-server', 'a Cluster', () => {
  let cluster;
  beforeAll(async () => (cluster = await startCluster()));
  afterAll(() => cluster?.stop());
  const openOn = openedPerTest();
  const open = (options) => openOn({ address: cluster.address, ...options });
  const slotOf = (key) => cluster.nodes[0].admin.cluster('KEYSLOT', key);
  const sizes = () => Promise.all(cluster.nodes.slice(0, 3).map(({ admin }) => admin.dbsize()));

  test('keys spread over the nodes, whatever braces they hold, and a flush reaches them all', async () => {
    const cache = createCache({ store: open().store, keyPrefix: '{app}', timeout: '30s' });
    await cache.multiSet(Array.from({ length: 300 }, (_, index) => [`{user}:${index}`, index]));
    for (const size of await sizes()) expect(size).toBeGreaterThan(60);
    await cache.flush();
    expect(await sizes()).toEqual([0, 0, 0]);
  });

  test.each([5, 6])('ioredis %i reads an entry with 900 tags in two writes to each node', async (major) => {
    const { store, client } = open({ major });
    const cache = createCache({ store, keyPrefix: randomId(), timeout: '30s' });
    await cache.set('key', 1, { tags: Array.from({ length: 900 }, (_, index) => `tag:${index}`) });
    const spies = client
      .nodes('master')
      .map(({ stream }) => ['_write', '_writev'].map((call) => jest.spyOn(stream, call)));
    expect(await cache.get('key')).toBe(1);
    const writes = spies.map(([single, batched]) => single.mock.calls.length + batched.mock.calls.length);
    expect(writes.sort()).toEqual([1, 1, 2]);
  });

  test.each([5, 6])('ioredis %i follows a key through the move of its slot', async (major) => {
    const key = `${randomId()}#key`;
    const { store } = open({ major });
    await store.set([item(key, 'start')]);
    for (const [index, node] of cluster.nodes.entries()) {
      await moveSlot(cluster, await slotOf(key), node, async () => {
        const [expected] = await store.get([key]);
        expect(await store.swap([{ ...item(key, 'midway'), expected }])).toEqual([true]);
        expect(await textAt(store, key)).toBe('midway');
      });
      await store.set([item(key, `on ${index}`)]);
      expect(await node.admin.get(key)).toBe(`on ${index}`);
    }
  });

  test.each([5, 6])('a tier on ioredis %i follows a key to a node that is new', async (major) => {
    const key = `${randomId()}#key`;
    const { store } = open({ major, tiered: true });
    await store.set([item(key, 'first')]);
    await copyOf(store, key);
    const node = await cluster.addNode();
    await moveSlot(cluster, await slotOf(key), node);
    for (const text of ['second', 'third']) {
      await node.admin.set(key, text);
      await until(async () => (await textAt(store, key)) === text, { attempts: 300 });
      expect(String(await copyOf(store, key))).toBe(text);
    }
  });

  test.each([4, 5, 6])(
    'a tier on node-redis %i keeps copies where a master has several ranges of slots',
    async (nodeRedis) => {
      await moveSlot(cluster, 100, cluster.nodes[1]);
      const key = `${randomId()}#key`;
      const { store, connected } = open({ nodeRedis, tiered: true });
      await connected;
      await store.set([item(key, 'kept')]);
      expect(String(await copyOf(store, key))).toBe('kept');
      const connections = async () =>
        (await cluster.nodes[0].admin.client('LIST')).match(/name=x-cache-t/g).length;
      await until(async () => (await connections()) === 2, { attempts: 300 });
    },
  );

  test('no read goes to a replica, even with scaleReads', async () => {
    const replica = await cluster.addNode(cluster.nodes[0]);
    const keys = Array.from({ length: 30 }, (_, index) => `read:${index}`);
    const lookups = async () => /keyspace_misses:(\d+)/.exec(await replica.admin.info('stats'))[1];
    for (const major of [5, 6]) {
      const { store, client } = open({ major, scaleReads: 'slave' });
      const before = await lookups();
      await store.get(keys);
      expect(await lookups()).toBe(before);
      // The client's own reads do go there.
      await Promise.all(keys.map((key) => client.get(key)));
      expect(await lookups()).not.toBe(before);
    }
  });
});
