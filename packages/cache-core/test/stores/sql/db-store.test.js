const { randomBytes } = require('node:crypto');
const { createCache } = require('@x/cache-core');
const { dbStore } = require('@x/cache-core/knex');
const { storeContract } = require('@x/cache-core/testing');
const { DIALECTS, connect, startDatabase } = require('../../../../../test/support/databases');
const { expectNeverStale } = require('../../../../../test/support/never-stale');
const { describeWith } = require('../../../../../test/support/programs');
const { SHRINK_TIMEOUT, expectToShrink } = require('../../../../../test/support/shrinking');
const { gate, settle, until } = require('../../../../../test/support/waiting');

const MB = 1024 * 1024;
const item = (key, value = 'value', ttl) => ({ key, value: Buffer.from(value), ttl });
const rowsIn = async (knex, table) => Number((await knex(table).count({ n: '*' }))[0].n);

for (const dialect of DIALECTS) {
  describeWith(dialect, `dbStore on ${dialect}`, () => {
    let server, database, knex, other;
    const toClose = [];
    const open = (config) => {
      const instance = connect(database, config);
      toClose.push(() => instance.destroy());
      return instance;
    };
    const cacheOn = (store, options) => {
      const cache = createCache({ store, timeout: '30s', ...options });
      const reported = [];
      toClose.push(() => cache.close());
      cache.on('error', (error) => reported.push(error)).on('warning', (warning) => reported.push(warning));
      return { cache, reported };
    };

    beforeAll(async () => {
      server = await startDatabase(dialect);
      database = await server.create();
      [knex, other] = [connect(database), connect(database)];
    });
    afterEach(async () => {
      while (toClose.length > 0) await toClose.pop()();
    });
    afterAll(async () => {
      await Promise.all([knex?.destroy(), other?.destroy()]);
      await server?.stop();
    });

    describe('the contract', () => {
      let made = 0;
      storeContract({
        test,
        create: () => dbStore(made++ % 2 ? knex : other, { maxItemSize: '1mb' }),
        tooLarge: MB + 1,
      });
    });

    test('is never stale', () => expectNeverStale([dbStore(knex), dbStore(other)], { seeds: 3 }));

    test(
      'shrinks back once its entries have expired',
      async () => {
        const store = dbStore(knex, { table: 'shrinking', pruneEvery: false });
        await store.prune();
        await expectToShrink({ store, prune: store.prune, count: () => rowsIn(knex, 'shrinking') });
      },
      SHRINK_TIMEOUT,
    );

    test('prunes by itself, and only what has expired', async () => {
      const store = dbStore(knex, { table: 'pruned', pruneEvery: '50ms' });
      toClose.push(store.close);
      await store.set([item('short', 'a', 1), item('long', 'b', 3_600_000), item('endless', 'c')]);
      await until(async () => (await rowsIn(knex, 'pruned')) === 2);
      expect((await store.get(['long', 'endless'])).map(String)).toEqual(['b', 'c']);
    });

    test("goes by the database's clock", async () => {
      const store = dbStore(knex, { pruneEvery: false });
      await store.set([item('clock', 'value', 60_000)]);
      jest.spyOn(Date, 'now').mockReturnValue(Date.now() + 3_600_000);
      await store.prune();
      expect(String(await store.get(['clock']))).toBe('value');
    });

    test('lets many pools that start together create the table', async () => {
      const pools = Array.from({ length: 6 }, () => open());
      await Promise.all(pools.map((pool) => pool.raw('select 1')));
      for (const table of ['together_1', 'together_2', 'together_3']) {
        const stores = pools.map((pool) => dbStore(pool, { table, pruneEvery: false }));
        await Promise.all(stores.map((store, index) => store.set([item(`key${index}`)])));
        expect(await rowsIn(knex, table)).toBe(6);
      }
    });

    test('creates the table anew when it is dropped', async () => {
      const { cache, reported } = cacheOn(dbStore(knex, { table: 'dropped' }));
      await cache.set('key', 'old');
      await other.schema.dropTable('dropped');
      expect(await cache.getOrSet('key', () => 'new')).toBe('new');
      expect(await cache.getOrSet('key', () => 'newer')).toBe('new');
      expect(reported).toEqual([]);
    });

    test("leaves the rows of the app's own table alone, if given its name by mistake", async () => {
      await knex.schema.createTable('sessions', (table) => table.bigInteger('expires_at'));
      await knex('sessions').insert({ expires_at: 1 });
      const store = dbStore(knex, { table: 'sessions' });
      await expect(store.prune()).rejects.toThrow(/cache_key/);
      await expect(store.clear('')).rejects.toThrow(/cache_key/);
      expect(await rowsIn(knex, 'sessions')).toBe(1);
    });

    test('keeps values of 7 MB, several at once, and replaces them', async () => {
      const { cache, reported } = cacheOn(dbStore(knex, { table: 'large' }));
      const [one, two] = [randomBytes(7 * MB), randomBytes(7 * MB)];
      expect(
        await cache.multiSet(
          [
            ['one', one],
            ['two', two],
          ],
          { tags: ['large'] },
        ),
      ).toEqual([]);
      await cache.invalidate('large');
      expect(await cache.add('one', two)).toBe(true);
      expect((await cache.get('one')).equals(two)).toBe(true);
      expect(reported).toEqual([]);
    });

    test('refuses a value past its limit with a warning, and drops the older one', async () => {
      const { cache, reported } = cacheOn(dbStore(knex));
      await cache.set('huge', 'older');
      // Within maxItemSize on MariaDB, but past half of its packet.
      expect(await cache.set('huge', Buffer.alloc((dialect === 'mariadb' ? 9 : 17) * MB))).toBe(false);
      expect(await cache.get('huge')).toBeUndefined();
      expect(reported).toEqual([expect.objectContaining({ message: expect.stringMatching(/too large/) })]);
    });

    test('takes a truncated or foreign row for a miss, and replaces it', async () => {
      const { cache, reported } = cacheOn(dbStore(knex, { table: 'damaged' }));
      for (const damage of [(bytes) => bytes.subarray(0, -1), () => Buffer.from('foreign')]) {
        await cache.set('key', 'old');
        for (const row of await knex('damaged')) {
          const cache_value = damage(Buffer.from(row.cache_value));
          await knex('damaged').where({ cache_key: row.cache_key }).update({ cache_value });
        }
        expect(await cache.getOrSet('key', () => 'new')).toBe('new');
        expect(await cache.get('key')).toBe('new');
      }
      expect(reported).toEqual([]);
    });

    test("is out of the reach of the app's hooks and query log", async () => {
      const seen = jest.fn();
      const hooked = open({ postProcessResponse: seen, wrapIdentifier: seen }).on('query', seen);
      const { cache } = cacheOn(dbStore(hooked));
      await cache.set('hooked', 'value', { tags: ['tag'] });
      expect(await cache.get('hooked')).toBe('value');
      expect(seen).not.toHaveBeenCalled();
    });

    if (dialect === 'mariadb') {
      test("keeps its bytes, though the app's typeCast reads blobs as text", async () => {
        const typeCast = (field, next) => (/BLOB/.test(field.type) ? field.string() : next());
        const store = dbStore(open({ connection: { uri: database.connection, typeCast } }));
        await store.set([item('cast', [0, 200, 255])]);
        expect(await store.get(['cast'])).toEqual([Buffer.from([0, 200, 255])]);
      });
    }

    test('misses while the app holds the only connection, and drops the write that timed out', async () => {
      const single = open({ pool: { min: 0, max: 1 } });
      const store = dbStore(single);
      await store.set([item('late', 'old')]);
      const { cache, reported } = cacheOn(store, { timeout: 50 });
      const [held, done] = [gate(), gate()];
      const transaction = single.transaction(() => (held.open(), done.promise));
      await held.promise;
      const late = store.set([item('late', 'new')]).catch((error) => error.message);
      expect(await cache.getOrSet('key', () => 'computed')).toBe('computed');
      done.open();
      await transaction;
      expect(reported[0].message).toMatch(/no answer within 50 ms/);
      expect(await late).toMatch(/given up/);
      expect(String(await store.get(['late']))).toBe('old');
    });

    test('fails at once while knex is being destroyed', async () => {
      const closing = open();
      const store = dbStore(closing);
      await store.get(['key']);
      const connection = await closing.client.acquireConnection();
      const destroyed = closing.destroy();
      await settle();
      await expect(store.get(['key'])).rejects.toThrow(/has been destroyed/);
      await closing.client.releaseConnection(connection);
      await destroyed;
    });

    test('keeps cached values out of its errors', async () => {
      await knex.schema.createTable('narrow', (table) => table.string('cache_key').primary());
      const error = await dbStore(knex, { table: 'narrow', pruneEvery: false })
        .set([item('key', 'secret')])
        .catch((thrown) => thrown);
      const text = JSON.stringify(error, Object.getOwnPropertyNames(error));
      expect(text).toMatch(/cache_value/);
      expect(text).not.toMatch(/secret|736563726574/);
    });

    if (dialect === 'postgres') {
      test('takes a table in another schema', async () => {
        await knex.raw('create schema "Other"');
        const { cache } = cacheOn(dbStore(knex, { table: 'Other.Cache' }));
        expect([await cache.add('key', 1), await cache.add('key', 2)]).toEqual([true, false]);
        expect(await rowsIn(knex, 'Other.Cache')).toBeGreaterThan(0);
      });
    }

    if (dialect === 'sqlite') {
      test('waits for a lock on the file, and then commits', async () => {
        const store = dbStore(open({ log: { warn() {} } }), { pruneEvery: false });
        await store.set([item('locked', 'old')]);
        await other.raw('begin immediate');
        const deleted = store.delete(['locked']);
        await settle();
        await other.raw('commit');
        await deleted;
        expect(await other('x_cache').where({ cache_key: 'locked' })).toEqual([]);
      });
    }

    if (dialect === 'mariadb') {
      test('keeps keys as text under NO_BACKSLASH_ESCAPES', async () => {
        const afterCreate = (connection, done) =>
          connection.query("set sql_mode = 'NO_BACKSLASH_ESCAPES'", done);
        const { cache } = cacheOn(dbStore(open({ pool: { min: 0, afterCreate } })));
        await cache.set("it's\\", 'value');
        expect(await cache.get("it's\\")).toBe('value');
      });
    }
  });
}

describe('dbStore()', () => {
  const knex = connect({ dialect: 'sqlite', connection: { filename: ':memory:' } });
  afterAll(() => knex.destroy());

  test.each([
    [[{ query() {} }], /first argument takes a knex instance/],
    [[knex, { table: 'a; drop table b' }], /"table" option takes a name/],
    [[knex, { pruneEvery: 0 }], /"pruneEvery" option takes/],
    [[knex, { tabel: 'cache' }], /unknown option "tabel"/],
  ])('refuses bad arguments (%#)', (args, message) => expect(() => dbStore(...args)).toThrow(message));

  test('refuses a transaction', () =>
    knex.transaction(async (transaction) => expect(() => dbStore(transaction)).toThrow(/not a transaction/)));
});
