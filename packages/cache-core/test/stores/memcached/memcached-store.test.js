const { execFile } = require('node:child_process');
const { once } = require('node:events');
const net = require('node:net');
const { pipeline } = require('node:stream');
const tls = require('node:tls');
const { promisify } = require('node:util');
const { createCache } = require('@x/cache-core');
const { memcachedStore } = require('@x/cache-core/memcached');
const { storeContract } = require('@x/cache-core/testing');
const { anyMemcached, startMemcached } = require('../../../../../test/support/memcached');
const { expectNeverStale } = require('../../../../../test/support/never-stale');
const { describeWith } = require('../../../../../test/support/programs');
const { HOST, freePort } = require('../../../../../test/support/server-process');
const { SHRINK_TIMEOUT, expectToShrink } = require('../../../../../test/support/shrinking');

const MB = 1024 * 1024;
const CONTRACT = { test, tooLarge: MB + 1, skip: { clear: 'memcached cannot list keys by prefix' } };
const toClose = [];

function storeOn(servers, options) {
  const store = memcachedStore({ servers, serverTimeout: '30s', ...options });
  toClose.push(store.close);
  return store;
}

function cacheOn(store, options) {
  const cache = createCache({ store, timeout: '30s', ...options });
  const reported = [];
  const report = ({ message }) => reported.push(message);
  toClose.push(() => cache.close());
  return { cache: cache.on('error', report).on('warning', report), reported };
}

afterEach(async () => {
  while (toClose.length > 0) await toClose.pop()();
});

describeWith('memcached', 'memcachedStore on one server', () => {
  let server;
  beforeAll(async () => (server = await anyMemcached()));
  afterAll(() => server?.stop());

  storeContract({ ...CONTRACT, create: () => storeOn(server.address) });

  test('refuses a value past the item limit with a warning, and serves no older one', async () => {
    const { cache, reported } = cacheOn(storeOn(server.address), { keyPrefix: `${Math.random()}` });
    await cache.set('set', 'older');
    expect(await cache.set('set', Buffer.alloc(2 * MB))).toBe(false);
    await cache.set('loaded', 'older', { tags: ['tag'] });
    await cache.invalidate('tag');
    expect(await cache.getOrSet('loaded', () => Buffer.alloc(2 * MB))).toHaveLength(2 * MB);
    expect(await cache.multiGet(['set', 'loaded'])).toEqual([undefined, undefined]);
    expect(new Set(reported.map((message) => /too large/.test(message)))).toEqual(new Set([true]));
  });

  test('lets a process wait for an answer, and then end without closing', async () => {
    const script = `
      const store = require('@x/cache-core/memcached').memcachedStore({ servers: process.argv[1], serverTimeout: '1h' });
      const cache = require('@x/cache-core').createCache({ store, timeout: '1h' });
      store.get(['first']).then(() => cache.set('exit', 'done', 60)).then(() => cache.get('exit')).then(console.log);`;
    const options = { cwd: __dirname, timeout: 30_000 };
    const { stdout } = await promisify(execFile)(process.execPath, ['-e', script, server.address], options);
    expect(stdout).toBe('done\n');
  });
});

describeWith('memcached-server', 'memcachedStore on three servers', () => {
  let servers, addresses;
  beforeAll(async () => {
    servers = await Promise.all([1, 2, 3].map(() => startMemcached()));
    addresses = servers.map(({ address }) => address);
  });
  afterAll(() => Promise.all(servers.map((server) => server.stop())));
  beforeEach(() => Promise.all(servers.map((server) => server.command('flush_all'))));

  const keysOnEach = () => Promise.all(servers.map((server) => server.keys()));

  storeContract({ ...CONTRACT, create: () => storeOn(addresses) });

  test('is never stale', () => expectNeverStale([storeOn(addresses), storeOn(addresses.toReversed())]));

  test(
    'shrinks back once its entries have expired',
    () =>
      expectToShrink({ store: storeOn(addresses), count: async () => (await keysOnEach()).flat().length }),
    SHRINK_TIMEOUT,
  );

  test('shares the keys by weight', async () => {
    const weights = [1, 2, 5];
    const { cache } = cacheOn(
      storeOn(servers.map(({ host, port }, at) => ({ host, port, weight: weights[at] }))),
    );
    await cache.multiSet(Array.from({ length: 4000 }, (_, index) => [index, index]));
    for (const [at, keys] of (await keysOnEach()).entries()) {
      expect(Math.abs(keys.length / 4000 - weights[at] / 8)).toBeLessThan(0.04);
    }
  });

  test('lets many processes start together on empty servers', async () => {
    const stores = Array.from({ length: 20 }, () => storeOn(addresses));
    const keys = stores.map((_, index) => `key${index}`);
    const fill = (store, index) => store.set([{ key: keys[index], value: Buffer.from('value') }]);
    expect((await Promise.all(stores.map(fill))).flat()).toEqual(keys.map(() => true));
    expect(await Promise.all(stores.map((store) => store.increment('n', 0)))).toContain(20);
  });

  test('connects through TLS, and only to a server that it trusts', async () => {
    const psk = Buffer.alloc(32, 7);
    const settings = { ciphers: 'PSK-AES128-GCM-SHA256', maxVersion: 'TLSv1.2' };
    const front = tls.createServer({ ...settings, pskCallback: () => psk }, (socket) =>
      pipeline(socket, net.connect(servers[0].port, HOST), socket, () => {}),
    );
    await once(front.listen(0, HOST), 'listening');
    toClose.push(() => front.close());
    const address = `${HOST}:${front.address().port}`;
    const trusting = { ...settings, pskCallback: () => ({ psk, identity: 'app' }), checkServerIdentity() {} };
    expect(await storeOn(address, { tls: trusting }).increment('n', 1)).toBe(2);
    await expect(storeOn(address, { tls: true }).get(['n'])).rejects.toThrow(/handshake/);
  });

  test('keeps a lifetime past 30 days as a date', async () => {
    await storeOn(addresses[0]).set([{ key: 'key', value: Buffer.from('value'), ttl: 90 * 86_400_000 }]);
    const key = (await servers[0].keys()).find((name) => !name.endsWith('roster'));
    const [, seconds] = /t(\d+)/.exec(await servers[0].command(`mg ${key} t`));
    expect(seconds / 86_400).toBeCloseTo(90);
  });

  test.each([
    ['items', (key) => !key.endsWith('roster')],
    ['items and membership replicas', () => true],
  ])("takes another client's data in place of its %s for misses", async (_, isDamaged) => {
    const { cache, reported } = cacheOn(storeOn(addresses));
    await cache.set('key', 'old', { tags: ['tag'] });
    for (const server of servers) {
      for (const key of (await server.keys()).filter(isDamaged))
        await server.command(`set ${key} 3 0 2\r\n{x`);
    }
    expect(await cache.getOrSet('key', () => 'new', { tags: ['tag'] })).toBe('new');
    expect(await cache.get('key')).toBe('new');
    await cache.invalidate('tag');
    expect(reported).toEqual([]);
  });

  test('leaves foreign keys, and other namespaces with other servers, alone', async () => {
    await servers[0].command('set foreign 0 0 4\r\nmine');
    const { cache: one } = cacheOn(storeOn(addresses[0], { namespace: 'one' }));
    const { cache: other } = cacheOn(storeOn(addresses));
    await one.set('key', 'value');
    await other.flush();
    expect(await one.get('key')).toBe('value');
    expect(await servers[0].command('get foreign', /END\r\n$/)).toMatch(/mine/);
  });
});

describe('memcachedStore on something that is no memcached', () => {
  async function listen(onConnection) {
    const server = net.createServer((socket) => onConnection(socket.on('error', () => {}).resume()));
    await once(server.listen(0, HOST), 'listening');
    toClose.push(() => server.close());
    return server.address().port;
  }

  test.each([
    ['refuses connections', freePort, /ECONNREFUSED/],
    ['accepts and says nothing', () => listen(() => {}), /silent for 200 ms/],
    ['hangs up', () => listen((socket) => socket.end()), /connection was closed/],
    [
      'speaks another protocol',
      () => listen((socket) => socket.write('-ERR what\r\n')),
      /answered "-ERR what"/,
    ],
    [
      'never ends its line',
      () => listen((socket) => socket.write('x'.repeat(9000))),
      /not that of memcached/,
    ],
  ])('misses, and names the server, when it %s', async (_, start, cause) => {
    const address = `${HOST}:${await start()}`;
    const serverTimeout = /silent/.test(cause) ? 200 : '30s';
    const { cache, reported } = cacheOn(storeOn(address, { serverTimeout }));
    expect(await cache.getOrSet('key', () => 'computed')).toBe('computed');
    await expect(cache.invalidate('tag')).rejects.toThrow(address);
    expect(reported[0]).toMatch(cause);
  });
});

test.each([
  [{}, /"servers" option is required/],
  [{ servers: [] }, /"servers" option takes a list/],
  [{ servers: ['a b'] }, /each of the "servers" takes 'host:port'/],
  [{ servers: 'a:70000' }, /"port" option takes a port number/],
  [{ servers: [{ host: 'a:11211' }] }, /"host" option takes a host name/],
  [{ servers: [{ host: 'a', weight: 0 }] }, /"weight" option takes a number above 0/],
  [{ servers: 'A, a:11211' }, /names a:11211 twice/],
  [{ servers: ['[::1]', { host: '::1' }] }, /names \[::1\]:11211 twice/],
  [{ servers: 'a', namespace: 'a\r\nflush_all' }, /"namespace" option takes/],
])('memcachedStore(%j) is refused', (options, message) => {
  expect(() => memcachedStore(options)).toThrow(message);
});
