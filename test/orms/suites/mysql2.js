const { once } = require('node:events');
const { promisify } = require('node:util');
const { pageCache } = require('@x/page-cache');
const { trackMysql2 } = require('@x/query-cache/mysql2');
const express = require('express');
const mysql = require('mysql2');
const promises = require('mysql2/promise');
const { serve } = require('../../support/site');
const { until } = require('../../support/waiting');
const { areCached, POSTS } = require('../support/world');

const BY_ID = 'select title from posts where id = ?';
const RETITLE = 'update posts set title = ? where id = ?';

module.exports = (world) => {
  const settings = (more) => ({ uri: world.place.connection, ...more });
  const track = (target) => trackMysql2(target, { cache: world.cache });
  const openPool = (more) => world.closing(track(promises.createPool(settings(more))));
  const titleBy = (db, id) => async () => (await db.query(BY_ID, [id]))[0][0].title;
  const titles = (db) => world.cached(titleBy(db, 1), titleBy(db, 2));

  test('a query made in a callback reaches the scope of the query before it', async () => {
    const pool = openPool({ connectionLimit: 2 });
    const load = (id) => () =>
      new Promise((resolve) =>
        pool.pool.getConnection((_, connection) =>
          connection.ping(() =>
            connection.query('select 1', () => {
              connection.release();
              pool.pool.execute(BY_ID, [id], (_, rows) => resolve(rows[0].title));
            }),
          ),
        ),
      );
    const values = POSTS.map(({ id }) => world.value(load(id)));
    await Promise.all(values.map((value) => value.get()));
    await pool.query('update posts set ? where id in (?)', [{ title: 'new' }, [5, 39]]);
    expect(await areCached(values)).toEqual(POSTS.map(({ id }) => id !== 5 && id !== 39));
  });

  test('statements from `prepare()` are tracked by row', async () => {
    const connection = world.closing(await track(promises).createConnection(settings()));
    const [find, retitle] = [await connection.prepare(BY_ID), await connection.prepare(RETITLE)];
    const values = await world.cached(...[1, 2].map((id) => async () => (await find.execute([id]))[0]));
    await retitle.execute(['new', 1]);
    expect([await values[0].get(), await values[1].isCached()]).toEqual([[{ title: 'new' }], true]);
  });

  test.each([
    [
      'named placeholders',
      { namedPlaceholders: true },
      'update posts set title = :title where id = :id',
      { title: 'new', id: 1 },
    ],
    ['a name as a value', {}, 'update ?? set title = ? where id = ?', ['posts', 'new', 1]],
    ['raw SQL as a value', {}, "update ? set title = 'new' where id = 1", [mysql.raw('posts')]],
    [
      'a `queryFormat`',
      { queryFormat: (sql, [id]) => sql.replace('{id}', id) },
      "update posts set title = 'new' where id = {id}",
      [1],
    ],
  ])('a write with %s invalidates its row', async (_, more, sql, given) => {
    const values = await titles(openPool());
    await openPool(more).query(sql, given);
    expect([await values[0].get(), await values[1].isCached()]).toEqual(['new', true]);
  });

  test('queries without a callback give their events, and a write’s come after its invalidation', async () => {
    const pool = openPool();
    const comments = world.value(() =>
      pool.pool.query('select body from comments where post_id = 1').stream().toArray(),
    );
    await comments.get();
    const events = [];
    world.cache.on('invalidate', () => events.push('invalidate'));
    const write = pool.pool.query("update comments set body = 'new' where id = 1");
    write.on('result', ({ affectedRows }) => events.push(affectedRows));
    await once(write, 'end');
    expect([events, await comments.get()]).toEqual([['invalidate', 1], [{ body: 'new' }]]);
    const [error] = await once(pool.pool.query('select nothing from posts'), 'error');
    expect(error.code).toBe('ER_BAD_FIELD_ERROR');
  });

  test('the results of a script come before the error that ends it', async () => {
    const script = openPool({ multipleStatements: true }).pool.query(
      "update posts set title = 'new' where id = 1; select title from posts where id = 1; select nothing",
    );
    const events = [];
    script.on('result', (result) => events.push(result.affectedRows ?? result.title));
    script.on('error', ({ code }) => events.push(code));
    await new Promise((resolve) => script.on('end', resolve));
    expect(events).toEqual([1, 'new', 'ER_BAD_FIELD_ERROR']);
  });

  test.each(['query', 'execute'])(
    'a write by `%s` that commits after the app has destroyed its connection is still invalidated',
    async (method) => {
      const title = world.value(titleBy(openPool(), 1));
      const connection = track(mysql.createConnection(settings()));
      await connection.promise().query(RETITLE, ['warm', 2]);
      const callback = jest.fn();
      await world.direct.transaction(async (trx) => {
        await trx('posts').where({ id: 1 }).forUpdate();
        connection[method](RETITLE, ['late', 1], callback);
        await until(
          async () => (await trx('information_schema.processlist').where('info', 'like', 'update%'))[0],
        );
        connection.destroy();
        // As a proxy does, which closes both directions at once.
        await once(connection.stream.destroy(), 'close');
        expect(await title.get()).toBe('post 1');
      });
      await until(async () => (await title.get()) === 'late');
      expect(callback).not.toHaveBeenCalled();
    },
  );

  test('a write that is followed at once by `end()` is made and invalidated', async () => {
    const values = await titles(openPool());
    const connection = track(mysql.createConnection(settings()));
    const given = ['new', 1];
    const written = promisify(connection.query.bind(connection))(RETITLE, given);
    given[1] = 2;
    await Promise.all([written, promisify(connection.end.bind(connection))()]);
    expect([await values[0].get(), await values[1].isCached()]).toEqual(['new', true]);
  });

  test('errors reach the callback once, as the driver gives them', async () => {
    const pool = openPool({ connectionLimit: 1 });
    const codes = [];
    const failed = (send) => new Promise((resolve) => send((error) => resolve(codes.push(error.code))));
    await failed((done) => pool.pool.execute('update posts set nothing = ? where id = ?', [1, 1], done));
    await failed((done) => pool.pool.execute('select nothing from posts', done));
    const lost = track(mysql.createConnection({ uri: `${world.place.connection}_absent` })).on(
      'error',
      () => {},
    );
    await failed((done) => lost.query(RETITLE, ['new', 1], done));
    expect(await titleBy(pool, 1)()).toBe('post 1');
    expect(codes).toEqual(['ER_BAD_FIELD_ERROR', 'ER_BAD_FIELD_ERROR', 'ER_BAD_DB_ERROR']);
  });

  test('a value is escaped by the SQL mode that holds when its statement is sent', async () => {
    const pool = openPool();
    pool.on('connection', (connection) => connection.query("set sql_mode = 'NO_BACKSLASH_ESCAPES'"));
    const text = "it's a \\";
    expect((await pool.query('select ? as text', [text]))[0]).toEqual([{ text }]);
  });

  test('the cache’s own statements don’t disturb `found_rows()`, and leave no prepared statement behind', async () => {
    const connection = world.closing(track(await promises.createConnection(settings())));
    await connection.query('select sql_calc_found_rows id from posts limit 1');
    expect(
      await world.value(async () => (await connection.query('select found_rows() as n'))[0]).get(),
    ).toEqual([{ n: 40 }]);
    await connection.execute('update comments set body = ? where id = ?', ['new', 1]);
    const [counts] = await connection.query(
      "show session status where variable_name in ('Com_stmt_prepare', 'Com_stmt_close')",
    );
    expect(counts[0].Value).toBe(counts[1].Value);
  });

  test('`reset()` and `changeUser()` end a transaction', async () => {
    const connection = world.closing(track(await promises.createConnection(settings())));
    const values = await titles(openPool());
    for (const end of [() => connection.reset(), () => connection.changeUser({})]) {
      await connection.beginTransaction();
      await end();
      await connection.query(RETITLE, ['new', 1]);
      expect(await areCached(values)).toEqual([false, true]);
      await world.direct('posts').where({ id: 1 }).update({ title: 'old' });
    }
  });

  test('the pools of a cluster are tracked', async () => {
    const cluster = world.closing(track(promises).createPoolCluster());
    cluster.add('primary', settings());
    const values = await titles(cluster.of('primary'));
    await cluster.of('*').query(RETITLE, ['new', 1]);
    expect(await areCached(values)).toEqual([false, true]);
  });

  test('a pool on the request is an input, by its connection, and so are its wrappers and lent connections', async () => {
    const other = await world.server.create();
    const pools = { a: openPool(), b: openPool({ uri: other.connection }) };
    const app = express().use(async (req, res, next) => {
      const pool = pools[req.get('x-tenant')];
      req.db = req.path === '/wrapped' ? pool.pool.promise() : pool;
      if (req.path === '/lent') {
        const lent = (req.db = await pool.getConnection());
        res.once('finish', () => lent.release());
      }
      next();
    });
    app.use(pageCache({ cache: world.cache }), async (req, res) =>
      res.json((await req.db.query('select database() as name'))[0]),
    );
    const site = await serve(app);
    for (const path of ['/', '/wrapped', '/lent']) {
      const seen = [];
      for (const tenant of 'abab') seen.push(await site.get(path, { 'x-tenant': tenant }));
      expect(seen.map(({ text }) => text === seen[0].text)).toEqual([true, false, true, false]);
      expect([path, seen[3].cacheStatus]).toEqual([path, expect.stringContaining('hit')]);
    }
  });
};
