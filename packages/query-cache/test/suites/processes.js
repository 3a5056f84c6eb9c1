const { relative } = require('node:path');
const { createCache, memoryStore, nullStore } = require('@x/cache-core');
const { remoteStore } = require('../../../../test/support/stores');

const names = (db) => db('users').orderBy('id').pluck('name').cache();

module.exports = (world) => {
  /** Opens apps that have only a store in common. */
  function sharedStore() {
    const shared = memoryStore();
    return (options) => world.open({ store: remoteStore(undefined, shared), ...options });
  }

  /** The same database, by other settings. */
  function respelt({ dialect, connection }) {
    if (dialect === 'sqlite')
      return { dialect, connection: { filename: relative('.', connection.filename) } };
    const { hostname, port, username, password, pathname } = new URL(connection);
    return {
      dialect,
      connection: async () => ({
        host: hostname,
        port,
        user: username,
        password,
        database: pathname.slice(1),
      }),
    };
  }

  test('processes share results and invalidations, however their settings name the database', async () => {
    const join = sharedStore();
    const [one, other] = [join(), join({ place: respelt(world.place) })];
    await names(one.db);
    expect(await other.isHit(() => names(other.db))).toBe(true);
    await other.db('users').update({ name: 'new' });
    expect(await names(one.db)).toEqual(['new', 'new']);
  });

  test('a write to one database invalidates nothing of another', async () => {
    const here = world.open();
    const there = world.open({ place: await world.ownPlace(), cache: here.cache });
    await names(here.db);
    await there.db('users').update({ name: 'new' });
    await there.db.raw('create table more (id int)');
    expect(await here.isHit(() => names(here.db))).toBe(true);
  });

  world.testOn('sqlite')('each in-memory database is its own', async () => {
    const cache = createCache();
    const place = { dialect: 'sqlite', connection: { filename: ':memory:' } };
    const apps = [1, 2].map(() => world.open({ place, cache, config: { pool: { min: 1, max: 1 } } }));
    for (const [index, { db }] of apps.entries())
      await db.raw(`create table users as select 1 as id, 'n${index}' as name`);
    expect([await names(apps[0].db), await names(apps[1].db)]).toEqual([['n0'], ['n1']]);
  });

  world.testOn('mariadb')(
    'a read of another database’s table is invalidated by a write through that one’s knex',
    async () => {
      const here = world.open();
      const there = world.open({ place: await world.ownPlace(), cache: here.cache });
      const across = () => names((table) => here.db(table).withSchema(there.db.client.database()));
      await across();
      await there.db('users').update({ name: 'new' });
      expect(await across()).toEqual(['new', 'new']);
    },
  );

  world.testOn('mariadb')('drivers that parse rows differently share no result', async () => {
    const dates = world.open();
    const texts = world.open({
      place: { ...world.place, connection: `${world.place.connection}?dateStrings=true` },
      cache: dates.cache,
    });
    const day = async ({ db }) => typeof (await db.first(db.raw("date '2024-02-29' as day")).cache()).day;
    expect([await day(dates), await day(texts)]).toEqual(['object', 'string']);
  });

  describe('schemas', () => {
    async function withTenant() {
      const place = await world.ownPlace();
      const main = world.open({ place, config: { pool: { max: 1 } } });
      await main.db.raw(
        "create schema tenant; create table tenant.users as select 1 as id, 'tenant' as name",
      );
      return { place, main };
    }

    world.testOn('postgres')(
      'search paths keep results and tags apart, and a qualified name reaches across',
      async () => {
        const { place, main } = await withTenant();
        const afterCreate = (connection, done) => connection.query('set search_path to tenant', done);
        for (const config of [{ searchPath: ['tenant'] }, { pool: { afterCreate } }]) {
          const tenant = world.open({ place, config, cache: main.cache });
          await names(main.db);
          await tenant.db('users').update({ name: 'own' });
          expect(await main.isHit(() => names(main.db))).toBe(true);
          expect(await names(tenant.db)).toEqual(['own']);
          await main.db('tenant.users').update({ name: 'across' });
          expect(await names(tenant.db)).toEqual(['across']);
        }
      },
    );

    world.testOn('postgres')(
      'a write under SET LOCAL search_path invalidates the table that it meant',
      async () => {
        const { db } = (await withTenant()).main;
        await db('tenant.users').cache();
        await db.transaction(async (trx) => {
          await trx.raw('set local search_path to tenant');
          await trx('users').update({ name: 'new' });
        });
        expect(await db('tenant.users').cache()).toEqual([{ id: 1, name: 'new' }]);
      },
    );

    world.testOn('postgres')(
      'nothing is cached while a pooled connection has a search path of its own',
      async () => {
        const { db, warnings, isHit } = (await withTenant()).main;
        await names(db);
        await db.raw('set search_path to tenant');
        expect(await names(db)).toEqual(['tenant']);
        expect(warnings.map(({ code }) => code)).toEqual(['connection-settings']);
        await db.raw('reset search_path');
        expect(await isHit(async () => expect(await names(db)).toEqual(['ann', 'bob']))).toBe(true);
      },
    );
  });

  test.each(['a schema change', 'refreshSchema()', 'a flush'])(
    '%s refreshes the catalogue in every process',
    async (way) => {
      const join = sharedStore();
      const place = await world.ownPlace();
      const [one, other] = [join({ place }), join({ place })];
      await names(other.db);
      const migrating = way === 'a schema change' ? one.db : world.connect(place);
      await migrating.schema.createTable('likes', (table) =>
        table.integer('user_id').references('users.id').onDelete('cascade'),
      );
      await migrating('likes').insert({ user_id: 1 });
      if (way === 'refreshSchema()') await one.db.refreshSchema();
      if (way === 'a flush') await one.cache.flush();

      const likes = () => one.db('likes').cache();
      await likes();
      await other.db('notes').insert({ body: 'unrelated' });
      expect(await one.isHit(likes)).toBe(true);
      await other.db('users').del();
      expect(await likes()).toEqual([]);
    },
  );

  test('the catalogue is read once for all processes', async () => {
    const join = sharedStore();
    const [one, byTable, byRow] = [join(), join({ granularity: 'table' }), join()];
    await names(one.db);
    const send = jest.spyOn(byTable.db.client, '_query');
    await byTable.db('notes').insert({ body: 'new' });
    // The other query asks which database this is.
    expect(send).toHaveBeenCalledTimes(2);
    const { mock } = jest.spyOn(byRow.db.client, '_query');
    await byRow.db('notes').insert({ body: 'new' });
    expect(mock.calls.filter(([, { sql }]) => / as (kind|key_type)/.test(sql))).toEqual([]);
  });

  test('if the catalogue can’t be read, any write invalidates all results, and an error says so once', async () => {
    const { db, errors, isHit } = world.open();
    const send = db.client._query.bind(db.client);
    jest
      .spyOn(db.client, '_query')
      .mockImplementation((connection, query) =>
        query.sql.includes(' as kind') ? Promise.reject(new Error('denied')) : send(connection, query),
      );
    await db('titles').cache();
    expect(await isHit(() => db('titles').cache())).toBe(true);
    await db('users').del();
    expect(await db('titles').cache()).toEqual([]);
    expect(errors.map(({ message }) => message)).toEqual([expect.stringMatching(/catalogue.*denied/)]);
  });

  test('on nullStore every read goes to the database, and nothing else does', async () => {
    const { db, errors } = world.open({ store: nullStore() });
    await names(db);
    // A connection's first write to a table may ask about its rights.
    await db('users').update({ name: 'old' });
    const send = jest.spyOn(db.client, '_query');
    await db('users').update({ name: 'new' });
    expect(await names(db)).toEqual(['new', 'new']);
    expect(send).toHaveBeenCalledTimes(2);
    expect(errors).toEqual([]);
  });
};
