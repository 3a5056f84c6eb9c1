const { createCache } = require('@x/cache-core');
const { dbDependency, dbStore } = require('@x/cache-core/knex');
const { queryCache } = require('@x/query-cache');
const { crossProcessTests } = require('../../../../../test/support/cross-process');
const { DIALECTS, connect, startDatabase } = require('../../../../../test/support/databases');
const { startLoad } = require('../../../../../test/support/fault-load');
const { expectAtomicAcrossProcesses } = require('../../../../../test/support/hammer');
const { describeWith } = require('../../../../../test/support/programs');
const { until } = require('../../../../../test/support/waiting');

/** Each holds up writes to the table, until the transaction ends. */
const LOCKS = {
  postgres: ['begin', 'lock table x_cache'],
  mariadb: ['lock tables x_cache write'],
  sqlite: ['begin exclusive'],
};

const despiteLocks = (knex, sql) =>
  until(async () => {
    try {
      await knex.raw(sql);
      return true;
    } catch (error) {
      if (/locked|deadlock/i.test(error.message)) return false;
      throw error;
    }
  });

for (const dialect of DIALECTS) {
  describeWith(dialect, `dbStore on ${dialect}`, () => {
    let server;
    beforeAll(async () => (server = await startDatabase(dialect)));
    afterAll(() => server?.stop());

    async function create() {
      const database = await server.create();
      if (dialect === 'sqlite') {
        const knex = connect(database);
        await knex.raw('pragma journal_mode = wal').finally(() => knex.destroy());
      }
      return database;
    }
    const inChild = async () => ({
      module: require.resolve('./open-db'),
      args: { database: await create() },
    });

    describe('across processes', () => crossProcessTests(inChild));

    test('is atomic among processes that are frozen and killed', async () => {
      // SQLite's lock on the file is the process's own, and a frozen process keeps it.
      await expectAtomicAcrossProcesses(await inChild(), { freeze: dialect !== 'sqlite' });
    });

    test('shares a one-connection pool with the query cache, unseen by it', async () => {
      const knex = connect(await create(), { pool: { min: 0, max: 1 } });
      const errors = [];
      const cache = createCache({ store: dbStore(knex), timeout: '30s' }).on('error', (error) =>
        errors.push(error),
      );
      const db = queryCache(knex, { cache });
      const dependency = dbDependency(db, db('posts').count());
      const titles = () => db.cache(() => db('posts').pluck('title'));
      const loader = jest.fn(() => 'value');
      const dependent = () => db.cache(() => cache.getOrSet('key', loader, { dependency }));
      try {
        await db.schema.createTable('posts', (table) => table.string('title'));
        await db.transaction((transaction) => transaction('posts').insert({ title: 'one' }));
        const { invalidations } = cache.stats();
        await Promise.all([titles(), dependent()]);
        const { hits } = cache.stats();
        expect([await titles(), await dependent()]).toEqual([['one'], 'value']);
        expect(cache.stats()).toMatchObject({ invalidations, hits: hits + 2 });
        await db('posts').update({ title: 'two' });
        expect([await titles(), await dependent(), loader.mock.calls.length]).toEqual([['two'], 'value', 1]);
        await db('posts').insert({ title: 'three' });
        await dependent();
        expect([loader.mock.calls.length, errors]).toEqual([2, []]);
      } finally {
        await cache.close();
        await knex.destroy();
      }
    });

    test('under load, gets over a table that is locked, damaged and dropped', async () => {
      const database = await create();
      const [admin, ...pools] = [1, 2, 3].map(() =>
        connect(database, { pool: { min: 0, max: 1 }, log: { warn() {} } }),
      );
      const load = await startLoad(
        pools.map((pool) => dbStore(pool)),
        { timeout: 500 },
      );
      const run = (sql) => despiteLocks(admin, sql);
      try {
        await load.caching();
        for (const sql of LOCKS[dialect]) await run(sql);
        await load.faultReported();
        await load.progress(30);
        await run(dialect === 'mariadb' ? 'unlock tables' : 'commit');
        await load.caching();
        await run('update x_cache set cache_value = substr(cache_value, 1, 12)');
        await load.caching();
        await run('drop table x_cache');
        await load.caching();
        await load.finish();
      } finally {
        await admin.destroy();
        await load.stop();
        await Promise.all(pools.map((pool) => pool.destroy()));
      }
    });
  });
}
