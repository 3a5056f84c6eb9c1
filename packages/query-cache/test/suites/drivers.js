const { createCache } = require('@x/cache-core');
const { dbDependency, dbStore } = require('@x/cache-core/knex');
const { createParams } = require('@x/db-params');
const Sqlite3Client = require('knex/lib/dialects/sqlite3');
const Libsql = require('libsql');
const mysql = require('mysql2');

/** knex's `sqlite3` client. Its driver needs a compiler, so libsql answers the calls that knex makes. */
class CallbackSqlite extends Sqlite3Client {
  _driver() {}

  async acquireRawConnection() {
    const database = new Libsql(this.connectionSettings.filename);
    function run(sql, bindings = []) {
      const { changes, lastInsertRowid } = database.prepare(sql).run(bindings);
      return { changes, lastID: lastInsertRowid };
    }
    return {
      run: (sql, bindings, done) => done.call(run(sql, bindings), null),
      all: (sql, bindings = [], done) => done.call({}, null, database.prepare(sql).all(bindings)),
      close: (done) => done(void database.close()),
    };
  }
}

module.exports = (world) => {
  const onMariadb = world.testOn('mariadb');

  function withOptions(place, options) {
    const { hostname: host, port, username: user, password, pathname } = new URL(place.connection);
    return { ...place, connection: { host, port, user, password, database: pathname.slice(1), ...options } };
  }

  const SET_UPS = {
    'a wrapIdentifier that makes capitals': {
      config: { wrapIdentifier: (name, wrap) => wrap(name.toUpperCase()) },
    },
    ...(world.dialect === 'mariadb' && {
      'the mariadb client': { config: { client: 'mariadb' }, options: {} },
      'the mariadb client and rowsAsArray': { config: { client: 'mariadb' }, options: { rowsAsArray: true } },
      'typeCast: false': { options: { typeCast: false } },
      nestTables: { options: { nestTables: true } },
      'nestTables with a separator': { options: { nestTables: '_' } },
      rowsAsArray: { options: { rowsAsArray: true } },
    }),
  };

  test.each(Object.keys(SET_UPS))(
    'results, the SQL store, dependencies and parameters work with %s',
    async (name) => {
      const { config, options } = SET_UPS[name];
      const empty = await world.ownPlace({ empty: true });
      const knex = world.connect(options ? withOptions(empty, options) : empty, config);
      const { db, cache, isHit, errors, warnings } = world.open({ knex, store: dbStore(knex) });
      await db.schema.createTable('items', (table) => table.string('label'));
      const dependency = dbDependency(db, db('items'));
      const params = await createParams(db);
      for (const label of ['one', 'two']) {
        await cache.set('dependent', label, { dependency });
        expect(await cache.get('dependent')).toBe(label);
        await db('items').insert({ label });
        expect(await cache.get('dependent')).toBe(undefined);
        const fresh = JSON.stringify(await db('items'));
        await db('items').cache();
        expect(await isHit(async () => expect(JSON.stringify(await db('items').cache())).toBe(fresh))).toBe(
          true,
        );
        await params.set('label', label);
        expect(await params.get('label')).toBe(label);
      }
      expect([errors, warnings]).toEqual([[], []]);
    },
  );

  world.testOn('sqlite')(
    'a write whose rows the sqlite3 client doesn’t count runs once, and invalidates',
    async () => {
      const { db } = world.open({
        config: { client: CallbackSqlite, pool: { max: 1, afterCreate: undefined } },
      });
      const body = () => db('comments').where({ id: 1 }).pluck('body').cache();
      expect(await body()).toEqual(['first']);
      await db.raw("update comments set body = body || '!' where id = 1");
      expect(await body()).toEqual(['first!']);
      await db('comments').truncate();
      expect(await body()).toEqual([]);
    },
  );

  onMariadb('a raw result of the mariadb client keeps its columns', async () => {
    const { db, isHit } = world.open({ place: withOptions(world.place), config: { client: 'mariadb' } });
    const read = async () => {
      const [rows, columns] = await db.raw('select id as n from users order by id').cache();
      expect([...rows]).toEqual([{ n: 1 }, { n: 2 }]);
      expect(columns.map((column) => [column.name(), column.orgName(), column.type])).toEqual([
        ['n', 'id', 'INT'],
      ]);
    };
    expect([await isHit(read), await isHit(read)]).toEqual([false, true]);
  });

  onMariadb('pools of the driver’s that parse rows differently share no result', async () => {
    const cache = createCache();
    const kinds = [];
    for (const dateStrings of [false, true]) {
      const connectionPool = mysql.createPool(withOptions(world.place, { dateStrings }).connection);
      world.onClose(() => connectionPool.promise().end());
      const { db } = world.open({ cache, knex: require('knex')({ client: 'mysql2', connectionPool }) });
      kinds.push(typeof (await db.first(db.raw("date '2024-02-29' as day")).cache()).day);
    }
    expect(kinds).toEqual(['object', 'string']);
  });

  world.testOn('postgres')('a parser that is set on a connection keeps results apart', async () => {
    const afterCreate = (connection, done) => done(connection.setTypeParser(20, Number));
    const texts = world.open();
    const numbers = world.open({ cache: texts.cache, config: { pool: { afterCreate } } });
    const count = async ({ db }) => (await db('users').count().first().cache()).count;
    expect([await count(texts), await count(numbers)]).toEqual(['2', 2]);
  });
};
