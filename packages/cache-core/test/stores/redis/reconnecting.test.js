const { once } = require('node:events');
const { createCache } = require('@x/cache-core');
const { describeWith } = require('../../../../../test/support/programs');
const { openedPerTest } = require('../../../../../test/support/redis-clients');
const { startSingle } = require('../../../../../test/support/redis-topologies');
const { startRelay } = require('../../../../../test/support/relay');
const { gate, until } = require('../../../../../test/support/waiting');

const item = { key: 'key', value: Buffer.from('old'), ttl: undefined };

describeWith('redis-server', 'a client that reconnects', () => {
  let servers, admin, relay;
  beforeAll(async () => ([{ admin }] = (servers = await startSingle()).nodes));
  afterAll(() => servers?.stop());
  beforeEach(async () => {
    await admin.flushall();
    relay = await startRelay(servers.nodes[0].port);
  });
  afterEach(() => relay.stop());
  const open = openedPerTest();

  describe.each([5, 6])('ioredis %i', (major) => {
    async function connected(options) {
      const opened = open({ address: { url: relay.url }, major, retryStrategy: () => 20, ...options });
      await once(opened.client, 'ready');
      return opened;
    }

    /** Keeps the client from getting through, until the answered function is called. */
    async function keepOut(client) {
      relay.onConnection = (connection) => connection.cut();
      relay.cutAll();
      await until(() => client.status !== 'ready');
      return async () => {
        relay.onConnection = () => {};
        await until(() => client.status === 'ready');
        await client.ping();
      };
    }

    test.each([
      ['set', [item]],
      ['swap', [{ ...item, expected: undefined }]],
    ])('a %s whose answer was lost does not bring back what was deleted since', async (call, items) => {
      const { store, client } = await connected();
      relay.find(/./).hold('replies');
      const outcome = store[call](items).catch((error) => error.message);
      await until(() => admin.del('key'));
      relay.cutAll();
      expect(await outcome).toMatch(/not sent again/);
      expect(await client.get('key')).toBeNull();
    });

    test('a delete that was lost on its way is sent again', async () => {
      const { store } = await connected();
      await store.set([item]);
      relay.find(/./).hold('requests');
      const deleting = store.delete(['key']);
      relay.cutAll();
      await deleting;
      expect(await admin.get('key')).toBeNull();
    });

    test('a write made during a short gap waits for the connection', async () => {
      const { store, client } = await connected({ maxRetriesPerRequest: null });
      const letIn = await keepOut(client);
      const writing = store.set([item]);
      await letIn();
      expect([await writing, await admin.get('key')]).toEqual([[true], 'old']);
    });

    test.each([false, true])('a write that has timed out never lands (tiered: %s)', async (tiered) => {
      const { store, client } = await connected({ maxRetriesPerRequest: null, tiered });
      const cache = createCache({ store, timeout: 50 }).on('error', () => {});
      const letIn = await keepOut(client);
      const queued = store.set([item]).catch(() => 'dropped');
      expect(await cache.get('anything')).toBeUndefined();
      await admin.set('key', 'new');
      await letIn();
      expect([await queued, await admin.get('key')]).toEqual(['dropped', 'new']);
      await cache.close();
    });

    test("nor does one that met the client's own commandTimeout", async () => {
      const { store, client } = await connected({ maxRetriesPerRequest: null, commandTimeout: 300 });
      const letIn = await keepOut(client);
      await expect(store.set([item])).rejects.toThrow(/timed out/);
      await letIn();
      expect(await admin.get('key')).toBeNull();
    });

    test('an invalidation that rejected is applied once the connection is back', async () => {
      const { store, client } = await connected({ enableOfflineQueue: false });
      const cache = createCache({ store, timeout: '30s' }).on('error', () => {});
      const other = createCache({ store: open({ address: servers.address }).store, timeout: '30s' });
      await cache.set('key', 'old', { tags: ['tag'] });
      const letIn = await keepOut(client);
      await expect(cache.invalidate('tag')).rejects.toThrow(/The redis store failed/);
      expect(await other.get('key')).toBe('old');
      await letIn();
      await until(async () => (await other.get('key')) === undefined);
      await cache.close();
    });
  });

  describe.each([4, 5, 6])('node-redis %i', (nodeRedis) => {
    async function connected(retryStrategy = () => 20) {
      const opened = open({ address: { url: relay.url }, nodeRedis, retryStrategy });
      await opened.connected;
      return opened;
    }

    test('a write whose answer was lost does not bring back what was deleted since', async () => {
      const { store, client } = await connected();
      relay.find(/./).hold('replies');
      const outcome = store.set([item]).catch(() => 'failed');
      await until(() => admin.del('key'));
      relay.cutAll();
      expect([await outcome, await client.get('key')]).toEqual(['failed', null]);
    });

    test("a write that has timed out never lands, and the app's queued commands do", async () => {
      // It tries again at once, and pauses only after that has failed too.
      const pausing = gate();
      let failures = 0;
      const { store, client } = await connected(() => (++failures === 2 && pausing.open(), 500));
      const cache = createCache({ store, timeout: 50 }).on('error', () => {});
      relay.onConnection = (connection) => connection.cut();
      relay.cutAll();
      await pausing.promise;
      relay.onConnection = () => {};
      const queued = [client.incr('own'), store.set([item]).catch(() => 'dropped'), client.incr('own')];
      expect(await cache.get('anything')).toBeUndefined();
      await admin.set('key', 'new');
      expect([await Promise.all(queued), await admin.get('key')]).toEqual([[1, 'dropped', 2], 'new']);
      await cache.close();
    });
  });
});
