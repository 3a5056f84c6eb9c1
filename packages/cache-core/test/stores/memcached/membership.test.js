const { createCache } = require('@x/cache-core');
const { memcachedStore } = require('@x/cache-core/memcached');
const { startMemcached } = require('../../../../../test/support/memcached');
const { describeWith } = require('../../../../../test/support/programs');
const { seededRandom } = require('../../../../../test/support/random');
const { until } = require('../../../../../test/support/waiting');

const KEYS = Array.from({ length: 300 }, (_, index) => `key${index}`);
const fill = (store, text) =>
  store.set(KEYS.map((key) => ({ key, value: Buffer.from(text), ttl: undefined })));
const share = async (store, text) =>
  (await store.get(KEYS)).filter((value) => String(value) === text).length / KEYS.length;

describeWith('memcached-server', 'memcached servers that leave and come back', () => {
  let servers, stores;

  function storeOn(chosen, serverTimeout = '30s') {
    const store = memcachedStore({ servers: chosen.map(({ address }) => address), serverTimeout });
    stores.push(store);
    return store;
  }

  /** Keeps the store in use until the last view on the server has every server in it. */
  const rejoined = (store, server) =>
    until(async () => {
      await store.get(['any']);
      return /( \S+,\S+,\S+)\r\nEND/.test(await server.command('get x-cache:roster', /END\r\n$/));
    });

  beforeEach(async () => {
    stores = [];
    servers = await Promise.all([1, 2, 3].map(() => startMemcached()));
    servers.sort((one, other) => (one.address < other.address ? -1 : 1));
  });
  afterEach(async () => {
    for (const store of stores) store.close();
    await Promise.all(servers.map((server) => server.stop()));
  });

  test('a frozen server costs its own keys, and revives none of them for any process', async () => {
    const [active, idle] = [storeOn(servers, 1000), storeOn(servers)];
    await fill(idle, 'old');
    expect(await share(active, 'old')).toBe(1);
    servers[2].child.kill('SIGSTOP');
    // The signal takes a moment to stop all of the server's threads.
    let kept;
    await until(async () => (kept = await share(active, 'old')) < 1);
    expect(Math.abs(kept - 2 / 3)).toBeLessThan(0.15);
    await fill(active, 'new');
    servers[2].child.kill('SIGCONT');
    // This process never saw the server fail, and the next has only just started.
    expect(await share(idle, 'old')).toBe(0);
    expect(await share(storeOn(servers), 'old')).toBe(0);
    await rejoined(active, servers[0]);
    expect([await share(active, 'old'), await share(active, 'new')]).toEqual([0, kept]);
  });

  test('an invalidation resolves while a server is away, and holds when it is back', async () => {
    const [one, other] = [storeOn(servers, 1000), storeOn(servers)].map((store) =>
      createCache({ store, timeout: '30s' }),
    );
    for (const key of KEYS) await other.set(key, 'old', { tags: [key] });
    servers[0].child.kill('SIGSTOP');
    await one.invalidate(KEYS);
    servers[0].child.kill('SIGCONT');
    await rejoined(stores[0], servers[1]);
    for (const cache of [other, one])
      expect(new Set(await cache.multiGet(KEYS))).toEqual(new Set([undefined]));
    await Promise.all([one.close(), other.close()]);
  });

  test('a server that restarts empty is taken back, and the others keep their keys', async () => {
    const store = storeOn(servers);
    await fill(store, 'value');
    await servers[1].stop();
    const kept = await share(store, 'value');
    servers[1] = await startMemcached({ port: servers[1].port });
    await rejoined(store, servers[1]);
    expect(kept).toBeGreaterThan(0.5);
    expect(await share(store, 'value')).toBe(kept);
  });

  test('without a quorum the store fails, rather than split in two', async () => {
    const store = storeOn(servers);
    await fill(store, 'value');
    await Promise.all([servers[0].stop(), servers[1].stop()]);
    // The socket's own error depends on whether the store has seen it close yet.
    await expect(store.delete(KEYS)).rejects.toThrow(
      new RegExp(`^(${servers[0].address}|${servers[1].address}): `),
    );
  });

  test('a new server takes only its share, and leaves no old copies to return to', async () => {
    await fill(storeOn(servers.slice(0, 2)), 'old');
    const wider = storeOn(servers);
    expect(Math.abs((await share(wider, 'old')) - 2 / 3)).toBeLessThan(0.15);
    await fill(wider, 'new');
    expect(await share(storeOn(servers.slice(0, 2)), 'old')).toBe(0);
  });

  test('processes with different servers, which also lose their data, never read a replaced value', async () => {
    const [a, b, c] = servers;
    const processes = [servers, [a, b], [b, c], [a, c]].map((chosen) => storeOn(chosen));
    const random = seededRandom(1);
    let hits = 0;
    for (let version = 1, written = 0; version <= 150; version++) {
      const store = random.pick(processes);
      if (random.chance(0.05)) await random.pick(servers).command('flush_all');
      if (random.chance(0.3)) await fill(store, String((written = version)));
      const values = (await store.get(KEYS)).filter(Boolean).map(Number);
      expect(values.filter((value) => value !== written)).toEqual([]);
      hits += values.length;
    }
    expect(hits).toBeGreaterThan(KEYS.length * 30);
  });
});
