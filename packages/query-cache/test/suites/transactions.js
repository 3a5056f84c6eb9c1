const { dbDependency, dbStore } = require('@x/cache-core/knex');
const { remoteStore } = require('../../../../test/support/stores');
const { gate, until } = require('../../../../test/support/waiting');

const title = async (db) => (await db('posts').where({ id: 1 }).first().cache()).title;
const rename = (db, to) => db('posts').where({ id: 1 }).update({ title: to });
// A store that takes its time shows up an invalidation that was not awaited.
const slowStore = () =>
  remoteStore((name, args, proceed) =>
    new Promise((done) => setTimeout(done, name === 'delete' ? 30 : 0)).then(proceed),
  );

const COMMITS = {
  'a callback': (db, work) => db.transaction(work),
  'a callback that calls commit': (db, work) => db.transaction((trx) => void work(trx).then(trx.commit)),
  'trx.commit()': async (db, work) => {
    const trx = await db.transaction();
    await work(trx);
    await trx.commit();
  },
  'trx.executionPromise': async (db, work) => {
    const trx = await db.transactionProvider()();
    await work(trx);
    void trx.commit();
    await trx.executionPromise;
  },
  'a savepoint': (db, work) => db.transaction((trx) => trx.transaction(work)),
  'transacting()': (db, work) => db.transaction((trx) => work((table) => db(table).transacting(trx))),
  'withUserParams()': (db, work) => db.withUserParams({}).transaction(work),
  'BEGIN and COMMIT on a held connection': async (db, work) => {
    const connection = await db.client.acquireConnection();
    await db.raw('BEGIN').connection(connection);
    await work((table) => db(table).connection(connection));
    await db.raw('COMMIT').connection(connection);
    await db.client.releaseConnection(connection);
  },
};

module.exports = (world) => {
  test.each(Object.keys(COMMITS))(
    'with %s, a write shows outside from its commit on, and not before',
    async (name) => {
      const { db, errors } = world.open({ store: slowStore() });
      await COMMITS[name](db, async (trx) => {
        await rename(trx, 'new');
        expect(await title(trx)).toBe('new');
        expect(await title(db)).toBe('one');
      });
      expect(await title(db)).toBe('new');
      expect(errors).toEqual([]);
    },
  );

  test('a write on its own resolves only after its invalidation', async () => {
    const { db } = world.open({ store: slowStore() });
    await title(db);
    await rename(db, 'new');
    expect(await title(db)).toBe('new');
  });

  test('rolled-back rows are never cached, and a rollback invalidates nothing', async () => {
    const { db, isHit } = world.open();
    await db('users').cache();
    const rollingBack = db.transaction(async (trx) => {
      await trx('users').update({ name: 'gone' });
      await rename(trx, 'gone');
      await trx.cache(title);
      throw new Error('no');
    });
    await expect(rollingBack).rejects.toThrow('no');
    expect(await title(db)).toBe('one');
    expect(await isHit(() => db('users').cache())).toBe(true);
  });

  test('a write before a savepoint that is rolled back still counts', async () => {
    const { db } = world.open();
    await title(db);
    await db.transaction(async (trx) => {
      await rename(trx, 'kept');
      await trx.savepoint((inner) => rename(inner, 'gone').then(() => inner.rollback()));
    });
    expect(await title(db)).toBe('kept');
  });

  test('a value that reads in a transaction of its own is stored, and is invalidated by a write', async () => {
    const { db, cache, isHit } = world.open({ store: remoteStore() });
    const value = () => cache.getOrSet('title', () => db.transaction(title));
    await value();
    await db('notes').insert({ body: 'unrelated' });
    expect(await isHit(value)).toBe(true);
    await rename(db, 'new');
    expect(await value()).toBe('new');
  });

  test('a value built from uncommitted rows does not outlive them', async () => {
    const { db, cache } = world.open();
    const dryRun = async () => {
      const trx = await db.transaction();
      await rename(trx, 'gone');
      await cache.getOrSet('inner', () => title(trx));
      return title(trx).finally(() => trx.rollback());
    };
    expect(await cache.getOrSet('outer', dryRun)).toBe('gone');
    expect(await cache.multiGet(['inner', 'outer'])).toEqual([undefined, undefined]);
  });

  test('a value built from an older snapshot is not stored', async () => {
    const { db, cache } = world.open();
    const trx = await db.transaction({ isolationLevel: 'repeatable read' });
    await title(trx);
    await rename(db, 'new');
    expect(await cache.getOrSet('title', () => title(trx))).toBe('one');
    await trx.commit();
    expect(await cache.get('title')).toBe(undefined);
  });

  world.testOn('mariadb')(
    'a value built from another transaction’s uncommitted rows is not stored',
    async () => {
      const { db, cache } = world.open();
      const writer = await db.transaction();
      await rename(writer, 'gone');
      expect(
        await cache.getOrSet('title', () => db.transaction(title, { isolationLevel: 'read uncommitted' })),
      ).toBe('gone');
      await writer.rollback();
      expect(await cache.get('title')).toBe(undefined);
    },
  );

  test('a write that lands while a result is on its way wins', async () => {
    const [storing, mayStore] = [gate(), gate()];
    let holds = false;
    const store = remoteStore(async (name, args, proceed) => {
      if (!holds) return proceed();
      holds = false;
      storing.open();
      return mayStore.promise.then(proceed);
    });
    const { db } = world.open({ store });
    db.once('query-response', () => (holds = true));
    const slow = title(db);
    await storing.promise;
    await rename(db, 'new');
    mayStore.open();
    expect([await slow, await title(db)]).toEqual(['one', 'new']);
  });

  test('BEGIN by hand on a pool of one reads its own writes, and caches none of them', async () => {
    const { db, isHit } = world.open({ config: { pool: { max: 1 } } });
    const ways = [
      ['begin', 'rollback', 'one'],
      ['begin', 'commit', 'begin commit'],
    ];
    if (world.dialect === 'sqlite') ways.push(['savepoint a', 'release a', 'savepoint a release a']);
    if (world.dialect === 'mariadb')
      ways.push(['set autocommit = 0', 'set autocommit = 1', 'set autocommit = 0 set autocommit = 1']);
    for (const [begin, end, expected] of ways) {
      await title(db);
      await db.raw(begin);
      await rename(db, `${begin} ${end}`);
      expect(await title(db)).toBe(`${begin} ${end}`);
      await db.raw(end);
      expect(await title(db)).toBe(expected);
      expect(await isHit(() => title(db))).toBe(true);
    }
  });

  test('a write counts after a transaction has been ended behind knex’s back', async () => {
    const { db, cache } = world.open({ config: { pool: { max: 1 } } });
    await cache.getOrSet('title', () => title(db));
    await db.raw('begin');
    const connection = await db.client.acquireConnection();
    await db.client._query(connection, { sql: 'commit' });
    await db.client.releaseConnection(connection);
    await rename(db, 'new');
    expect(await cache.get('title')).toBe(undefined);
  });

  test('a write through db.client.query() resolves only after its invalidation', async () => {
    const { db } = world.open({ store: slowStore() });
    await title(db);
    const connection = await db.client.acquireConnection();
    await db.client.query(connection, "update posts set title = 'new'");
    await db.client.releaseConnection(connection);
    expect(await title(db)).toBe('new');
  });

  test('invalidateTables on a transaction takes effect with its commit', async () => {
    const { db } = world.open({ autoInvalidate: false });
    await db.transaction(async (trx) => {
      await rename(trx, 'new');
      await trx.invalidateTables('posts');
      await title(db);
    });
    expect(await title(db)).toBe('new');
  });

  world.testOn('mariadb')(
    'what a rollback can’t undo is invalidated: after a schema change, and in MyISAM',
    async () => {
      const { db } = world.open({ place: await world.ownPlace() });
      await db.raw('create table instant (id int) engine = MyISAM');
      const rollBack = (work) => db.transaction((trx) => work(trx).then(() => trx.rollback()));
      await db('instant').cache();
      await rollBack((trx) => trx('instant').insert({ id: 1 }));
      expect(await db('instant').cache()).toHaveLength(1);
      await rollBack(async (trx) => {
        await trx.raw('create table commits_first (id int)');
        await title(db);
        await rename(trx, 'stays');
      });
      expect(await title(db)).toBe('stays');
    },
  );

  describe('a write whose outcome is unknown', () => {
    /** Leaves `write` waiting for a row that another transaction holds, caches that row, and lets it go on. */
    async function expectToInvalidateLate({ db }, write) {
      const blocker = await world.plain.transaction();
      await blocker('posts').forUpdate();
      await write();
      expect(await title(db)).toBe('one');
      await blocker.commit();
      await until(async () => (await title(db)) === 'late');
    }

    world.testOn('postgres', 'mariadb')('invalidates when it commits after its time-out', () => {
      const app = world.open();
      return expectToInvalidateLate(app, () =>
        expect(rename(app.db, 'late').timeout(100)).rejects.toThrow(/timeout/),
      );
    });

    world.testOn('postgres')('invalidates when it commits after its connection was lost', async () => {
      const app = world.open();
      const connection = await app.db.client.acquireConnection();
      await expectToInvalidateLate(app, async () => {
        const writing = expect(rename(app.db, 'late').connection(connection)).rejects.toThrow(/terminated/);
        await until(() =>
          world
            .plain('pg_stat_activity')
            .where({ pid: connection.processID, wait_event_type: 'Lock' })
            .first(),
        );
        connection.connection.stream.destroy();
        await writing;
        await app.db.client.releaseConnection(connection);
      });
    });
  });

  test('a write whose invalidation fails still succeeds, with an error event, and nothing stale is served', async () => {
    let isDown = false;
    const store = remoteStore((name, args, proceed) =>
      isDown ? Promise.reject(new Error('down')) : proceed(),
    );
    const { db, errors } = world.open({ store });
    await title(db);
    isDown = true;
    expect(await rename(db, 'new')).toBe(1);
    expect(errors.map(({ message }) => message)).toContainEqual(
      expect.stringContaining('invalidation after a write failed'),
    );
    expect(await title(db)).toBe('new');
    await expect(db.invalidateTables('posts')).rejects.toThrow();
    isDown = false;
    expect(await title(db)).toBe('new');
  });

  test('a write after the cache was closed succeeds, and an error event says that it invalidated nothing', async () => {
    const { db, cache, errors } = world.open({ store: remoteStore() });
    await cache.close();
    expect(await rename(db, 'new')).toBe(1);
    expect(errors.map(({ message }) => message)).toContainEqual(
      expect.stringContaining('after a write failed: '),
    );
  });

  test('the SQL store, a dbDependency and the query cache share a one-connection pool', async () => {
    const knex = world.connect(await world.ownPlace(), { pool: { max: 1 } });
    const { db, cache, sent, errors, isHit } = world.open({ knex, store: dbStore(knex) });
    const dependency = dbDependency(db, db('notes').count());
    const value = () => db.cache(() => cache.getOrSet('title', () => db.transaction(title), { dependency }));
    const writes = {
      alone: () => rename(db, 'alone'),
      callback: () => COMMITS['a callback'](db, (trx) => rename(trx, 'callback')),
      commit: () => COMMITS['trx.commit()'](db, (trx) => rename(trx, 'commit')),
      altered: () =>
        db.schema
          .alterTable('comments', (table) => table.dropColumn('body'))
          .then(() => rename(db, 'altered')),
    };
    for (const [expected, write] of Object.entries(writes)) {
      await write();
      expect(await Promise.all([title(db), value(), title(db)])).toEqual(Array(3).fill(expected));
      expect(await isHit(() => Promise.all([title(db), value()]))).toBe(true);
    }
    expect(sent.filter((sql) => sql.includes('x_cache'))).toEqual([]);
    expect(errors).toEqual([]);
  });
};
