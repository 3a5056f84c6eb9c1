const { createCache } = require('@x/cache-core');
const { describeWith } = require('../../../../../test/support/programs');
const { copyOf, openedPerTest } = require('../../../../../test/support/redis-clients');
const { startSingle } = require('../../../../../test/support/redis-topologies');
const { startRelay } = require('../../../../../test/support/relay');
const { HOST } = require('../../../../../test/support/server-process');
const { until } = require('../../../../../test/support/waiting');

const DATABASE = 2;

describeWith(
  'redis-server',
  'a failover behind one address, which leaves clients on the demoted server',
  () => {
    let old, next, relay;
    const caches = [];
    beforeAll(async () => {
      const start = async () => (await startSingle({ args: ['--repl-diskless-sync-delay', 0] })).nodes[0];
      [old, next] = await Promise.all([start(), start()]);
    });
    afterAll(() => Promise.all([old?.stop(), next?.stop()]));
    afterEach(() => Promise.all(caches.splice(0).map((cache) => cache.close())));
    const open = openedPerTest();
    afterEach(() => relay.stop());

    async function promote(primary, replica) {
      await primary.admin.replicaof('no', 'one');
      await replica.admin.replicaof(HOST, primary.port);
      await until(async () => /master_link_status:up/.test(await replica.admin.info('replication')));
    }
    const ownConnections = async ({ admin }) =>
      (await admin.client('LIST')).match(/name=x-cache /g)?.length ?? 0;

    async function app(options) {
      const { store, client } = open({ address: { url: relay.url }, ...options });
      await client.select(DATABASE);
      const errors = [];
      const cache = createCache({ store, timeout: '30s' }).on('error', ({ message }) => errors.push(message));
      caches.push(cache);
      return { cache, store, client, errors };
    }

    /** An app whose invalidation the demoted server has just refused. */
    async function stranded(options, { addressMoves = true } = {}) {
      await promote(old, next);
      relay = await startRelay(old.port);
      const early = await app(options);
      await early.cache.set('price', 'old', { tags: ['prices'] });
      await next.admin.select(DATABASE);
      await until(() => next.admin.exists(early.cache.buildKey('price')));
      await promote(next, old);
      if (addressMoves) relay.port = next.port;
      await expect(early.cache.invalidate('prices')).rejects.toThrow(/READONLY.*reconnectOnError/s);
      return early;
    }

    test.each([{ major: 5 }, { major: 6, tiered: true }, { nodeRedis: 4, tiered: true }, { nodeRedis: 5 }])(
      'on %j the invalidation reaches the new primary, and caching resumes there',
      async (options) => {
        const { cache, store, client } = await stranded(options);
        expect(await cache.get('price')).toBeUndefined();
        const late = await app();
        expect(await late.cache.get('price')).toBeUndefined();

        expect(await cache.set('price', 'new', { tags: ['prices'] })).toBe(true);
        if (options.tiered) await copyOf(store, cache.buildKey('price'));
        expect(await late.cache.get('price')).toBe('new');
        await late.cache.invalidate('prices');
        await until(async () => (await cache.get('price')) === undefined, { attempts: 300 });
        await cache.flush();
        expect(await next.admin.exists(cache.buildKey('price'))).toBe(0);

        // The user's client was left alone.
        expect(await client.info('replication')).toMatch(/role:slave/);
        await cache.close();
        await until(async () => (await ownConnections(next)) === 0);
      },
    );

    test('nothing is served until the address has moved, and then the invalidation arrives unasked', async () => {
      const { cache, errors } = await stranded({}, { addressMoves: false });
      expect(await cache.get('price')).toBeUndefined();
      expect(errors.at(-1)).toMatch(/the address leads to a replica/);
      relay.port = next.port;
      const late = await app();
      await until(async () => (await late.cache.get('price')) === undefined);
    });

    test.each([{ major: 5 }, { nodeRedis: 5 }])(
      '%j is used again once it has reconnected',
      async (options) => {
        const { cache, client } = await stranded(options);
        await cache.set('price', 'new');
        expect(await ownConnections(next)).toBe(1);
        [...relay.connections][0].cut();
        await until(async () => /role:master/.test(await client.info('replication').catch(() => '')));
        expect(await cache.get('price')).toBe('new');
        await until(async () => (await ownConnections(next)) === 0);
      },
    );

    test('or once its server is the primary again', async () => {
      const { cache } = await stranded({}, { addressMoves: false });
      await promote(old, next);
      await until(() => cache.set('price', 'new'));
      expect([await cache.get('price'), await ownConnections(old)]).toEqual(['new', 0]);
    });
  },
);
