const { setTimeout: pause } = require('node:timers/promises');
const { createCache } = require('@x/cache-core');
const { coreOf } = require('@x/cache-core/internal');
const { redisStore } = require('@x/cache-core/redis');
const { Redis } = require('ioredis');
const { describeWith } = require('../../../../../test/support/programs');
const { openedPerTest } = require('../../../../../test/support/redis-clients');
const { startSingle } = require('../../../../../test/support/redis-topologies');

describe('redisStore()', () => {
  test.each([
    [undefined, /must be a Redis or Cluster of ioredis 5 or 6, or one of node-redis.*but got undefined/],
    [require('redis').createClientPool(), /but got a pool/],
    [Promise.resolve(), /but got a promise\. Await it/],
    [{ send_command() {}, duplicate() {} }, /but got a client of an older version/],
    ['redis://:secret@localhost', /but got a string\. Pass new Redis\(url\)$/],
    [Redis, /Pass an instance/],
    [new Redis({ lazyConnect: true }).pipeline(), /must be a Redis or Cluster/],
    [new Redis({ lazyConnect: true, name: 'a', sentinels: [{}], role: 'slave' }), /role "slave"/],
  ])('refuses what it cannot work on (%#)', (client, message) => {
    expect(() => redisStore(client)).toThrow(message);
  });

  test('checks its options, and leaves a lazy client unconnected', () => {
    const client = new Redis({ lazyConnect: true });
    expect(() => redisStore(client, { maxItemSize: 'big' })).toThrow(/"maxItemSize" option takes/);
    expect(() => redisStore(client, { prefix: 'a' })).toThrow(/unknown option "prefix"/);
    redisStore(client);
    expect(client.status).toBe('wait');
  });
});

describeWith('redis-server', 'redisStore on a server', () => {
  let servers, admin;
  beforeAll(async () => ([{ admin }] = (servers = await startSingle()).nodes));
  afterAll(() => servers?.stop());
  beforeEach(() => admin.flushall());
  const caches = [];
  afterEach(() => Promise.all(caches.splice(0).map((cache) => cache.close())));
  const open = openedPerTest();

  function setUp(options) {
    const { store, client } = open({ address: servers.address, ...options });
    const errors = [];
    const cache = createCache({ store, timeout: '30s' });
    caches.push(cache);
    return { store, client, errors, cache: cache.on('error', (error) => errors.push(error)) };
  }

  /** How often Redis ran each command during `task`. */
  async function commandsDuring(task) {
    await admin.config('RESETSTAT');
    await task();
    const lines = (await admin.info('commandstats')).matchAll(/cmdstat_(?!config)(.+?):calls=(\d+)/g);
    return Object.fromEntries(Array.from(lines, ([, name, calls]) => [name, Number(calls)]));
  }

  test.each([1, 9000])('a read of an entry with %i tags takes two round trips', async (length) => {
    const { cache, client } = setUp();
    await cache.set('key', 1, { tags: Array.from({ length }, (_, index) => `tag:${index}`) });
    const send = client.sendCommand.bind(client);
    let trips = 0;
    jest.spyOn(client, 'sendCommand').mockImplementation((command) => {
      if (client.commandQueue.length === 0) trips++;
      return send(command);
    });
    expect([await cache.get('key'), trips]).toEqual([1, 2]);
  });

  test('an entry that has been read before takes one command with its tags', async () => {
    const { cache } = setUp();
    await cache.set('key', 1, { tags: 'a' });
    await cache.get('key');
    expect(await commandsDuring(() => cache.get('key'))).toEqual({ mget: 1 });
    await cache.invalidate('a');
    expect(await cache.get('key')).toBeUndefined();
  });

  test('an entry that has been replaced is checked by its own tags, not by the former ones', async () => {
    const { cache } = setUp();
    await cache.set('key', 1, { tags: 'a' });
    await cache.get('key');
    await cache.set('key', 2, { tags: 'b' });
    expect(await cache.get('key')).toBe(2);
    await cache.set('key', 3, { tags: 'c' });
    await cache.invalidate('c');
    expect(await cache.get('key')).toBeUndefined();
  });

  test('bytes that a caller changes are not given to the next', async () => {
    const { cache } = setUp();
    await cache.set('key', { bytes: Buffer.from('a') });
    (await cache.get('key')).bytes.fill(0);
    expect(await cache.get('key')).toEqual({ bytes: Buffer.from('a') });
  });

  test('reads of one turn of the event loop share their commands, and not their values', async () => {
    const { cache } = setUp();
    await cache.set('a', { bytes: Buffer.from('a') });
    await cache.set('b', 2);
    let values;
    const readAll = async () => (values = await Promise.all([...'abac'].map((key) => cache.get(key))));
    expect(await commandsDuring(readAll)).toEqual({ mget: 2 });
    values[0].bytes.fill(0);
    expect(values.slice(1)).toEqual([2, { bytes: Buffer.from('a') }, undefined]);
  });

  test("flush scans below the client's keyPrefix, and nowhere else", async () => {
    const { cache } = setUp({ keyPrefix: 'a*:' });
    await cache.multiSet(Array.from({ length: 2500 }, (_, index) => [index, index]));
    expect(await admin.exists(`a*:${cache.buildKey(1)}`)).toBe(1);
    const foreign = [`ab:${cache.buildKey(1)}`, cache.buildKey(1), 'a*:session'];
    for (const key of foreign) await admin.set(key, 'stays');
    const commands = await commandsDuring(() => cache.flush());
    expect(Object.keys(commands).filter((name) => /keys|flush/.test(name))).toEqual([]);
    expect((await admin.keys('*')).sort()).toEqual(foreign.sort());
  });

  test('closing the cache leaves the client open, with no listener or command added', async () => {
    const { cache, client } = setUp();
    await cache.getOrSet('key', () => 1);
    await cache.close();
    expect(await client.ping()).toBe('PONG');
    expect([client.eventNames(), client.scriptsSet]).toEqual([['error'], {}]);
  });

  test('works on when the server has forgotten its scripts', async () => {
    const { cache, errors } = setUp();
    await cache.set('key', 1);
    await admin.script('FLUSH');
    expect([await cache.set('key', 2), await cache.get('key'), errors]).toEqual([true, 2, []]);
  });

  describe.each([false, true])('with tiered: %s', (tiered) => {
    const DAMAGE = {
      'cut short': async (key) =>
        admin.set(key, (await admin.getBuffer(key)).subarray(0, -1).subarray(0, 30)),
      "another program's text": (key) => admin.set(key, '{"value":1}'),
      empty: (key) => admin.set(key, ''),
      'a number too large': (key) => admin.set(key, '9'.repeat(16)),
      'a hash': (key) => admin.multi().del(key).hset(key, 'field', 'value').exec(),
    };

    test.each(Object.keys(DAMAGE))('an entry, tag, lock or counter that is %s heals', async (kind) => {
      const { cache, errors } = setUp({ tiered });
      const { keys } = coreOf(cache);
      let runs = 0;
      const read = () => cache.getOrSet('key', () => ++runs, { tags: ['tag'] });
      await admin.set(keys.lock(cache.buildKey('key')), 'xx');
      await DAMAGE[kind](keys.lock(cache.buildKey('key')));
      for (const key of [cache.buildKey('key'), keys.tag('tag'), keys.root]) {
        const before = await read();
        await DAMAGE[kind](key);
        await pause(tiered ? 50 : 0);
        expect([await read(), await read()]).toEqual([before + 1, before + 1]);
      }
      await DAMAGE[kind](keys.counter);
      await cache.invalidate('tag');
      expect([await read(), await read(), errors]).toEqual([5, 5, []]);
    });
  });

  describe('when Redis is full and may not evict', () => {
    const fill = () => admin.config('SET', 'maxmemory', '1');
    const makeRoom = () => admin.config('SET', 'maxmemory', '0');
    afterEach(makeRoom);

    test('invalidations take effect, hits go on, and the fault is reported', async () => {
      const [{ cache, errors }, { cache: other }] = [setUp(), setUp({ keyPrefix: 'other' })];
      const tags = ['a', 'b', 'c', 'd', 'e'];
      for (const key of [...tags, 'deleted', 'kept']) await cache.set(key, 'old', { tags: [key] });
      await other.set('flushed', 'old');
      await fill();
      const loads = tags.map((tag) => cache.getOrSet(`new ${tag}`, () => 'loaded'));
      expect(await Promise.all(loads)).toEqual(tags.map(() => 'loaded'));
      await Promise.all([
        ...tags.map((tag) => cache.invalidate(tag)),
        cache.delete('deleted'),
        other.flush(),
      ]);
      expect(await cache.multiGet([...tags, 'deleted'])).toEqual(Array(6).fill(undefined));
      expect([await other.get('flushed'), await cache.get('kept')]).toEqual([undefined, 'old']);
      expect(errors[0].message).toMatch(/The redis store failed: OOM/);
      await makeRoom();
      expect([await cache.set('a', 'new'), await cache.get('a')]).toEqual([true, 'new']);
    });

    test('a refused set takes the old value away, and its error does not hold the new one', async () => {
      const { cache, errors } = setUp();
      await cache.set('key', 'old');
      await fill();
      expect(await cache.set('key', 'private')).toBe(false);
      expect(await admin.exists(cache.buildKey('key'))).toBe(0);
      expect(errors[0].cause.command).toBeUndefined();
    });

    test('an invalidation still beats a computation in another process', async () => {
      const [{ cache: reader }, { cache: writer }] = [setUp(), setUp()];
      const load = async () => {
        await fill();
        await writer.invalidate('tag');
        await makeRoom();
        return 'old';
      };
      await reader.getOrSet('key', load, { tags: ['tag'] });
      expect(await reader.get('key')).toBeUndefined();
    });
  });

  test('reports the usage of the database', async () => {
    const { store } = setUp();
    await admin.mset('a', 1, 'b', 2);
    await admin.config('SET', 'maxmemory', '1gb');
    expect(await store.usage()).toEqual({ items: 2, bytes: expect.any(Number), maxBytes: 2 ** 30 });
    await admin.config('SET', 'maxmemory', '0');
    expect(await store.usage()).not.toHaveProperty('maxBytes');
  });
});
