const { promisify } = require('node:util');
const knex = require('knex');
const mysql = require('mysql2');
const pg = require('pg');
const { startPgbouncer } = require('../../../../test/support/databases');
const { describeWith } = require('../../../../test/support/programs');
const { until } = require('../../../../test/support/waiting');
const { mayCommitLate } = require('../../dist/tracking/outcome');

const posts = (db) => db('posts').orderBy('id');
const rename = (db) => db('posts').update({ title: 'new' });

module.exports = (world) => {
  const onPostgres = world.testOn('postgres');
  const onMariadb = world.testOn('mariadb');
  const onServers = world.testOn('postgres', 'mariadb');

  /** The read is a hit before the write, and equals the changed rows after it. */
  async function expectToFollow({ db, isHit, errors }, read, write) {
    const before = await read(db).cache();
    expect(await isHit(() => read(db).cache())).toBe(true);
    await write();
    const after = await read(db).cache();
    expect(after).toEqual(await read(db));
    expect(after).not.toEqual(before);
    expect(errors).toEqual([]);
  }

  describe('in another instance’s transaction', () => {
    const JOINS = {
      'a builder': (db, trx) => rename(db).transacting(trx),
      'raw SQL': (db, trx) => db.raw("update posts set title = 'new'").transacting(trx),
      'a savepoint': (db, trx) => trx.transaction((inner) => rename(db).transacting(inner)),
      batchInsert: (db, trx) => db.batchInsert('posts', [{ id: 3 }]).transacting(trx),
      ...(world.dialect !== 'sqlite' && {
        'connection()': async (db, trx) => rename(db).connection(await trx.client.acquireConnection()),
      }),
    };

    test.each(Object.keys(JOINS))('a write by %s invalidates at the commit', async (way) => {
      const app = world.open();
      await expectToFollow(app, posts, () =>
        world.plain.transaction(async (trx) => {
          await JOINS[way](app.db, trx);
          await posts(app.db).cache();
        }),
      );
    });

    test('a schema change invalidates, and a read is not stored', async () => {
      const place = await world.ownPlace();
      const app = world.open({ place });
      await expectToFollow(app, posts, () =>
        world.connect(place).transaction(async (trx) => {
          await app.db.schema.transacting(trx).alterTable('posts', (table) => table.integer('votes'));
          await app.cache.getOrSet('posts', () => posts(app.db).transacting(trx));
        }),
      );
      expect(await app.cache.get('posts')).toBe(undefined);
    });

    test('a write to another database invalidates that one', async () => {
      const place = await world.ownPlace();
      const there = world.open({ place });
      const { db } = world.open({ cache: there.cache });
      await expectToFollow(there, posts, () =>
        world.connect(place).transaction((trx) => rename(db).transacting(trx)),
      );
    });
  });

  describe('on a connection that the app supplies', () => {
    /** A driver's pool of one connection, which knex and the app's own code take in turn. */
    function openOnSharedPool(cache) {
      const url = world.place.connection;
      const isPg = world.dialect === 'postgres';
      const pool = isPg
        ? new pg.Pool({ connectionString: url, max: 1 })
        : mysql.createPool({ uri: url, connectionLimit: 1 });
      world.onClose(promisify((done) => pool.end(done)));
      const { db } = world.open({
        cache,
        knex: knex({ client: isPg ? 'pg' : 'mysql2', connectionPool: pool }),
      });
      async function inOwnTransaction(work) {
        const connection = await (isPg ? pool.connect() : promisify(pool.getConnection).call(pool));
        const send = promisify((sql, done) => void connection.query(sql, done));
        await send('begin');
        await work(connection).finally(() => send('commit').finally(() => connection.release()));
      }
      return { db, inOwnTransaction };
    }

    onServers('a write invalidates at the commit, though knex has had the connection before', async () => {
      const reader = world.open();
      const { db, inOwnTransaction } = openOnSharedPool(reader.cache);
      await posts(db);
      await expectToFollow(reader, posts, () =>
        inOwnTransaction(async (connection) => {
          await rename(db).connection(connection);
          await posts(reader.db).cache();
        }),
      );
    });

    onServers('knex can later roll back on it while a write is under way', async () => {
      const { db, inOwnTransaction } = openOnSharedPool();
      await inOwnTransaction(async (connection) => await posts(db).connection(connection));
      const trx = await db.transaction();
      const sending = new Promise((resolve) => trx.once('query', resolve));
      const write = Promise.resolve(trx('posts').where({ id: 1 }).update({ title: 'new' }));
      await sending;
      await Promise.all([write, trx.rollback()]);
      expect(await posts(db).pluck('title')).toEqual(['one', 'two']);
    });

    const USES = {
      'connection()': (db, connection, query) => query(db).connection(connection),
      'transaction()': (db, connection, query) => db.transaction(query, { connection }),
    };
    for (const [way, use] of Object.entries(USES)) {
      onServers(`${way} on another database invalidates that one, and a read is not stored`, async () => {
        const place = await world.ownPlace();
        const there = world.open({ place });
        const { db, cache } = world.open({ cache: there.cache });
        await posts(db).cache();
        const { client } = world.connect(place);
        const connection = await client.acquireConnection();
        world.onClose(() => client.releaseConnection(connection));
        await cache.getOrSet('posts', () => use(db, connection, posts));
        expect(await cache.get('posts')).toBe(undefined);
        await expectToFollow(there, posts, () => use(db, connection, rename));
      });
    }
  });

  describe('under another search path', () => {
    const ROUTINES = {
      'of its own': `create function bump() returns void language sql set search_path = "$user", shop
        as 'update stock set n = n + 1'`,
      'that it passes on': `create function inner_bump() returns void language sql as 'update stock set n = n + 1';
        create function bump() returns void language sql set search_path = shop as 'select public.inner_bump()'`,
      'that it sets': `create function bump() returns void language plpgsql
        as $$ begin set local search_path = shop; update stock set n = n + 1; end $$`,
    };
    async function withShop(sql) {
      const app = world.open({ place: await world.ownPlace({ empty: true }) });
      await app.db.raw(`create schema shop; create table stock as select 1 as n;
        create table shop.stock as select 10 as n; ${sql}`);
      return app;
    }
    const stock = (db) => db('shop.stock');

    for (const [kind, sql] of Object.entries(ROUTINES)) {
      onPostgres(`a function with a path ${kind} invalidates what it writes`, async () => {
        const app = await withShop(sql);
        await expectToFollow(app, stock, () => app.db.raw('select bump()'));
      });
    }

    onPostgres('a function’s reads are followed, and so is a path that it leaves behind', async () => {
      const app = await withShop(`
        create function counted() returns int language sql set search_path = shop as 'select n from stock';
        create function enter() returns text language sql as $$ select set_config('search_path', 'shop', true) $$`);
      await expectToFollow(
        app,
        (db) => db.select(db.raw('counted()')),
        () => app.db.transaction((trx) => trx.raw('select enter()').then(() => trx('stock').increment('n'))),
      );
    });
  });

  const EXPLAINS = {
    postgres: [
      'explain analyse',
      'explain analyze verbose',
      'EXPLAIN (verbose, costs off, format json, ANALYZE true)',
      'explain ("analyze")',
      'explain (buffers, analyze) with unused as (select 1)',
    ],
    mariadb: ['analyze', 'analyze format = json'],
  };
  for (const prefix of EXPLAINS[world.dialect] ?? []) {
    test(`"${prefix}" runs its write, which invalidates`, () => {
      const app = world.open();
      return expectToFollow(app, posts, () => app.db.raw(`${prefix} update posts set title = 'new'`));
    });
  }

  describe('in MySQL', () => {
    const nameOf = ({ connection }) => new URL(connection).pathname.slice(1);

    async function twoDatabases(statementsFor) {
      const places = [await world.ownPlace(), await world.ownPlace()];
      for (const sql of statementsFor(...places.map(nameOf))) await world.plain.raw(sql);
      return places;
    }
    function openBoth(places) {
      const first = world.open({ place: places[0] });
      return [first, world.open({ place: places[1], cache: first.cache })];
    }
    const likesOf = (a, b) => [
      `create table ${b}.likes (post_id int, foreign key (post_id) references ${a}.posts (id) on delete cascade)`,
      `insert into ${b}.likes values (1), (2)`,
    ];
    const likes = (db) => db('likes');

    onMariadb('views, cascades and schema changes are followed across databases', async () => {
      const places = await twoDatabases(likesOf);
      const [a, b] = openBoth(places);
      const across = (db) => db('titles').withSchema(nameOf(places[1])).orderBy('id');
      await expectToFollow(a, across, () => rename(b.db));
      await expectToFollow(a, across, () => b.db.raw('alter view titles as select id, user_id from posts'));
      await expectToFollow(b, likes, () => a.db('users').where({ id: 1 }).del());
      await expectToFollow(b, likes, () => a.db.raw(`alter table ${nameOf(places[1])}.likes add n int`));
      await a.db('notes').insert({ body: 'unrelated' });
      expect(await b.isHit(() => likes(b.db).cache())).toBe(true);
    });

    onMariadb('a cascade into a database that the writer can’t see invalidates', async () => {
      const places = await twoDatabases(likesOf);
      const users = [await world.asUser(places[0], 'all on *'), await world.asUser(places[1], 'select on *')];
      const [a, b] = openBoth(users);
      await posts(b.db).cache();
      await expectToFollow(b, likes, () => a.db('users').where({ id: 1 }).del());
      expect(await b.isHit(() => posts(b.db).cache())).toBe(true);
    });

    onMariadb(
      'a key that is changed by its id cascades into a database that the writer can’t see',
      async () => {
        const places = await twoDatabases((a, b) => [
          `create table ${b}.likes (note_id int unsigned, foreign key (note_id) references ${a}.notes (id) on update cascade on delete cascade)`,
          `insert into ${a}.notes (id) values (1)`,
          `insert into ${b}.likes values (1)`,
        ]);
        const [a, b] = openBoth([await world.asUser(places[0], 'all on *'), places[1]]);
        await a.db('notes').cache();
        await expectToFollow(b, likes, () => a.db('notes').where({ id: 1 }).update({ id: 2 }));
        await expectToFollow(b, likes, () => a.db('notes').where({ id: 2 }).del());
      },
    );

    onMariadb('a view whose SQL the reader can’t see follows writes to any database', async () => {
      const places = await twoDatabases((a, b) => [`create view ${b}.others as select * from ${a}.posts`]);
      const [a, b] = openBoth([places[0], await world.asUser(places[1], 'select on *')]);
      await expectToFollow(
        b,
        (db) => db('others'),
        () => rename(a.db),
      );
    });

    for (const grants of [['select on *', 'delete on users'], ['select, delete on users']]) {
      onMariadb(`a cascade invalidates when the writer has only: ${grants}`, async () => {
        const place = await world.ownPlace();
        const [reader, writer] = openBoth([place, await world.asUser(place, ...grants)]);
        await expectToFollow(
          reader,
          (db) => db('comments'),
          () => writer.db('users').del(),
        );
        expect(writer.warnings.map(({ code }) => code)).toEqual(
          grants.length === 1 ? ['hidden-catalogue'] : [],
        );
      });
    }

    onMariadb('a write to this database in a transaction on another invalidates', async () => {
      const app = world.open();
      const other = world.connect(await world.ownPlace({ empty: true }));
      await expectToFollow(app, posts, () =>
        other.transaction((trx) => rename(app.db).withSchema(nameOf(world.place)).transacting(trx)),
      );
    });

    onMariadb('a write after USE invalidates the table that it meant', async () => {
      const places = await twoDatabases(() => []);
      const there = world.open({ place: places[1] });
      const { db } = world.open({ place: places[0], cache: there.cache, config: { pool: { max: 1 } } });
      await db.raw(`use ${nameOf(places[1])}`);
      await expectToFollow(there, posts, () => rename(db));
    });

    onMariadb('autocommit is followed wherever it is turned off', async () => {
      const afterCreate = (connection, done) => connection.query('set autocommit = 0', done);
      for (const [index, pool] of [{ afterCreate }, {}].entries()) {
        const reader = world.open();
        const { db } = world.open({ cache: reader.cache, config: { pool: { max: 1, ...pool } } });
        if (!pool.afterCreate)
          await db.raw('set @autocommit = 1, @transaction = 1, @@session.autocommit := off');
        await expectToFollow(reader, posts, async () => {
          await db('posts').update({ title: `new ${index}` });
          await posts(reader.db).cache();
          await db.raw('commit');
        });
      }
    });
  });

  describe('a commit that lands late', () => {
    /** The write fails while it waits for a row. The old row is cached again, and then the write commits. */
    async function expectToCatchUp({ db }, write = rename) {
      const title = async () => (await posts(db).first().cache()).title;
      await title();
      const blocker = await world.plain.transaction();
      world.onClose(() => blocker.isCompleted() || blocker.rollback());
      await blocker('posts').forUpdate();
      await expect(write(db)).rejects.toThrow(/time ?out|closed|terminated/i);
      // knex may lend the connection again before it hears that the pooler has closed it.
      expect(await until(() => title().catch(() => undefined))).toBe('one');
      await blocker.commit();
      await until(async () => (await title()) === 'new');
    }

    onPostgres('after pg’s query_timeout is invalidated', () => {
      const write = async (db) => {
        const connection = await db.client.acquireConnection();
        world.onClose(() => db.client.releaseConnection(connection));
        return rename(db).options({ query_timeout: 100 }).connection(connection);
      };
      return expectToCatchUp(world.open(), write);
    });

    onMariadb('after a time-out in a pool of the driver’s is invalidated', () => {
      const connectionPool = mysql.createPool(world.place.connection);
      world.onClose(() => connectionPool.promise().end());
      const app = world.open({ knex: knex({ client: 'mysql2', connectionPool }) });
      return expectToCatchUp(app, (db) => rename(db).timeout(100));
    });

    if (world.dialect === 'postgres') {
      describeWith('pgbouncer', 'behind PgBouncer', () => {
        test('is invalidated after its query_timeout', async () => {
          const { place, stop } = await startPgbouncer(world.place, 'query_timeout=2');
          world.onClose(stop);
          await expectToCatchUp(world.open({ place }));
        });

        test('direct and pooled connections share results and invalidations', async () => {
          const { place, stop } = await startPgbouncer(world.place);
          world.onClose(stop);
          const direct = world.open();
          const pooled = world.open({ place, cache: direct.cache });
          await expectToFollow(direct, posts, () => rename(pooled.db));
          expect(await pooled.isHit(() => posts(pooled.db).cache())).toBe(true);
        });
      });
    }

    onServers('is ruled out only by the server’s own refusal', async () => {
      const dialect = world.dialect === 'mariadb' ? 'mysql' : 'postgres';
      for (const sql of ['insert into users (id) values (1)', 'update nothing set a = 1'])
        expect(mayCommitLate(await world.plain.raw(sql).catch((error) => error), dialect)).toBe(false);
      const inDoubt = {
        postgres: ['08P01', '08006', '57P01', '58000', '40003'].map((code) => ({ code, severity: 'ERROR' })),
        mysql: [
          { errno: 45009, sqlState: '08S01', fatal: true },
          { errno: 2013, sqlState: 'HY000' },
          { errno: 9001, sqlState: 'HY000' },
          { errno: 1180, sqlState: 'HY000' },
          { errno: 1927, sqlState: '70100' },
        ],
      }[dialect];
      for (const error of [...inDoubt, new Error('lost')]) expect(mayCommitLate(error, dialect)).toBe(true);
    });
  });
};
