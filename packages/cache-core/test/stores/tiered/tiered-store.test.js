const { execFileSync } = require('node:child_process');
const { setTimeout: pause } = require('node:timers/promises');
const { createCache, memoryStore, nullStore, requestScope, tieredStore } = require('@x/cache-core');
const { redisStore } = require('@x/cache-core/redis');
const { Redis } = require('ioredis');
const { fakeClock } = require('../../../../../test/support/clock');
const { describeWith } = require('../../../../../test/support/programs');
const { copyOf, openedPerTest } = require('../../../../../test/support/redis-clients');
const { startSingle } = require('../../../../../test/support/redis-topologies');
const { until } = require('../../../../../test/support/waiting');

const KEY = 'app#key';
const textAt = async (store, key = KEY, how) => (await store.get([key], how))[0]?.toString();
// Well short of the minute after which a copy is read again in any case.
const soon = (condition) => until(condition, { attempts: 500 });

describe('tieredStore()', () => {
  const shared = redisStore(new Redis({ lazyConnect: true }));

  test.each([
    [undefined, /"shared" option is required/],
    [{ shared: memoryStore() }, /"shared" option takes a redisStore\(\)/],
    [{ shared: tieredStore({ shared }) }, /"shared" option takes a redisStore\(\)/],
    [{ shared, local: nullStore() }, /"local" option takes a memoryStore\(\)/],
    [{ shared, local: shared }, /"local" option takes a memoryStore\(\)/],
    [{ shared, l1: memoryStore() }, /unknown option "l1"/],
  ])('refuses wrong options (%#)', (options, message) => {
    expect(() => tieredStore(options)).toThrow(message);
  });

  test('refuses a local store that another tier uses', () => {
    const local = memoryStore();
    tieredStore({ local, shared });
    expect(() => tieredStore({ local, shared })).toThrow(/a memoryStore\(\) of its own/);
  });

  test('neither it nor redisStore loads ioredis', () => {
    const script = `require('@x/cache-core'); require('@x/cache-core/redis');
      console.log(Object.keys(require.cache).filter((path) => path.includes('ioredis')).length)`;
    expect(String(execFileSync(process.execPath, ['-e', script], { cwd: __dirname }))).toMatch(/^0\s/);
  });
});

describeWith('redis-server', 'tieredStore on a server', () => {
  let servers, admin;
  beforeAll(async () => ([{ admin }] = (servers = await startSingle()).nodes));
  afterAll(() => servers?.stop());
  beforeEach(() => admin.flushall());
  const openOn = openedPerTest();
  const open = (options) => openOn({ address: servers.address, tiered: true, ...options });
  const ownConnections = async () =>
    (await admin.client('LIST')).match(/name=x-cache-(tier|tracking)/g)?.length ?? 0;

  async function warm(options) {
    const opened = open(options);
    await opened.client.set(KEY, 'old');
    await copyOf(opened.store, KEY);
    return opened;
  }

  test('a warm read answers at once, with the same buffer, which holds no memory but its own', async () => {
    const { store } = await warm();
    const [copy] = store.get([KEY]);
    expect(store.get([KEY])[0]).toBe(copy);
    expect(copy.buffer.byteLength).toBe(3);
  });

  test('a warm hit sends nothing, tags and the watermark of requestScope() included', async () => {
    const { store, client } = open();
    const cache = createCache({ store, timeout: '30s' });
    const load = jest.fn(() => 'value');
    const read = () => cache.getOrSet('key', load, { tags: ['a', 'b', 'c'] });
    const request = () => new Promise((resolve) => requestScope()({}, {}, () => resolve(read())));
    const sent = jest.spyOn(client, 'sendCommand');
    await request();
    await copyOf(store, cache.buildKey('key'));
    await request();
    sent.mockClear();
    for (let round = 0; round < 20; round++) expect(await request()).toBe('value');
    expect([sent.mock.calls.length, load.mock.calls.length]).toEqual([0, 1]);
    await cache.close();
  });

  describe.each([
    { major: 5 },
    { major: 6, keyPrefix: 'é:', db: 3, replyMapping: 'resp3' },
    { nodeRedis: 4 },
    { nodeRedis: 5 },
  ])('on %j', (options) => {
    test.each([
      ['a plain redisStore', ({ client }) => redisStore(client).delete([KEY]), undefined],
      ['any other program', ({ client }) => client.set(KEY, 'new'), 'new'],
      [
        'a shortened expiry',
        ({ client }) => (client.pexpire ?? client.pExpire).call(client, KEY, 1),
        undefined,
      ],
      ['FLUSHALL', () => admin.flushall(), undefined],
    ])('follows %s', async (_, change, expected) => {
      const opened = await warm(options);
      await change(opened);
      await soon(async () => (await textAt(opened.store)) === expected);
    });
  });

  test('follows an eviction, after which a delete would report nothing', async () => {
    const { store } = await warm();
    await admin.config('SET', 'maxmemory-policy', 'allkeys-lru', 'maxmemory', '1');
    await until(async () => (await admin.dbsize()) === 0);
    await admin.config('SET', 'maxmemory-policy', 'noeviction', 'maxmemory', '0');
    await soon(async () => (await textAt(store)) === undefined);
  });

  test.each([
    ['a 10 s item copied at 9 s is gone at 10 s', 1000, 1],
    ['any copy is read again after a minute', 3_600_000, 60],
  ])('%s', async (_, ttl, seconds) => {
    const { store } = await warm();
    const clock = fakeClock();
    await store.set([{ key: KEY, value: Buffer.from('new'), ttl }]);
    await copyOf(store, KEY);
    clock.advance(seconds);
    const answer = store.get([KEY]);
    expect(Array.isArray(answer)).toBe(false);
    await answer;
  });

  test('concurrent cold reads of a key fetch it once', async () => {
    const { store, client } = await warm();
    await store.delete([KEY]);
    await pause(50);
    const sent = jest.spyOn(client, 'sendCommand');
    await Promise.all(Array.from({ length: 20 }, () => store.get([KEY])));
    expect(sent).toHaveBeenCalledTimes(1);
  });

  test('copies stay within the bound of the local store', async () => {
    const local = memoryStore({ maxSize: '200kb' });
    const store = tieredStore({ local, shared: open({ tiered: false }).store });
    const keys = Array.from({ length: 100 }, (_, index) => `app#${index}`);
    await store.set(keys.map((key) => ({ key, value: Buffer.alloc(10_000), ttl: undefined })));
    await copyOf(store, keys[0]);
    expect((await store.get(keys)).map(({ length }) => length)).toEqual(keys.map(() => 10_000));
    expect(local.usage().items).toBeLessThan(20);
    store.close();
    expect(local.usage().items).toBe(0);
  });

  test('asks Redis for reports of the keys that it reads alone, under any number of prefixes', async () => {
    const { store } = await warm();
    expect(await admin.info('stats')).toMatch(/tracking_total_keys:1\b.*tracking_total_prefixes:0\b/s);
    for (const count of [2, 40]) {
      const keys = Array.from({ length: count }, (_, index) => `tenant${index}#key`);
      for (const key of keys) await admin.set(key, 'old');
      await store.get(keys);
      for (const key of [KEY, keys.at(-1)]) {
        await copyOf(store, key);
        await admin.set(key, count);
        await soon(async () => (await textAt(store, key)) === String(count));
      }
    }
    await soon(async () => (await ownConnections()) === 2);
  });

  test('is told only of the keys that it holds, each once, in the database that its client has selected', async () => {
    const { store, client } = open();
    await client.select(3);
    await client.set(KEY, 'in 3');
    await admin.set(KEY, 'in 0');
    const local = memoryStore();
    const tier = tieredStore({ local, shared: open({ tiered: false }).store });
    expect([String(await copyOf(store, KEY)), String(await copyOf(tier, KEY))]).toEqual(['in 3', 'in 0']);
    await admin.set('app#last', 'old');
    await copyOf(tier, 'app#last');
    const dropping = jest.spyOn(local, 'delete');
    for (const key of ['app#other', KEY, KEY, 'app#last']) await admin.set(key, 'new');
    await soon(() => local.usage().items === 0);
    expect(dropping.mock.calls.flat(2)).toEqual([KEY, 'app#last']);
    tier.close();
  });

  test.each([
    ['the cache is closed', ({ store }) => createCache({ store }).close()],
    ["the user's client is closed", ({ client }) => client.quit()],
  ])('its own connections close when %s', async (_, end) => {
    const opened = await warm();
    await end(opened);
    await soon(async () => (await ownConnections()) === 0);
  });

  test.each([{ major: 5 }, { major: 6 }, { nodeRedis: 5 }])(
    'on %j, it needs no more than the documented commands',
    async (client) => {
      const commands =
        'mget eval get pttl set del unlink scan ping dbsize info client|id client|tracking subscribe';
      const rights = ['~*', '&__redis__:invalidate', ...commands.split(' ').map((name) => `+${name}`)];
      await admin.acl('SETUSER', 'documented', 'reset', 'on', '>demo', ...rights);
      const { store } = open({ ...client, username: 'documented', password: 'demo' });
      const cache = createCache({ store, timeout: '30s' });
      await cache.getOrSet('key', () => 1, { tags: ['tag'] });
      await copyOf(store, cache.buildKey('key'));
      await cache.flush();
      expect([(await store.usage()).items, cache.stats().errors]).toEqual([0, 0]);
      await cache.close();
    },
  );

  test('where tracking is not allowed, it says so once and reads from Redis', async () => {
    const warnings = jest.spyOn(process, 'emitWarning').mockImplementation(() => {});
    await admin.acl('SETUSER', 'limited', 'on', '>demo', '~*', '&*', '+@all', '-client|tracking');
    const { store } = open({ username: 'limited', password: 'demo' });
    await soon(() => textAt(store).then(() => warnings.mock.calls.length));
    for (const text of ['old', 'new']) {
      await admin.set(KEY, text);
      expect(await textAt(store)).toBe(text);
    }
    expect(warnings.mock.calls.map(([message]) => message)).toEqual([
      expect.stringMatching(/keeps no local copies.*NOPERM/),
    ]);
  });
});
