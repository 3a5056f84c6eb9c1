const { once } = require('node:events');
const { Readable } = require('node:stream');
const { pipeline } = require('node:stream/promises');
const { createCache } = require('@x/cache-core');
const { dbStore } = require('@x/cache-core/knex');
const { pageCache } = require('@x/page-cache');
const { trackPg } = require('@x/query-cache/pg');
const { trackPrisma } = require('@x/query-cache/prisma');
const { PrismaPg } = require('@prisma/adapter-pg');
const { Prisma, PrismaClient } = require('@prisma/client');
const express = require('express');
const knex = require('knex');
const pg = require('pg');
const copy = require('pg-copy-streams');
const Cursor = require('pg-cursor');
const QueryStream = require('pg-query-stream');
const { serve } = require('../../support/site');
const { remoteStore } = require('../../support/stores');
const { until } = require('../../support/waiting');
const { POSTGRES_LIBRARIES } = require('../support/sql-libraries');
const { areCached, POSTS } = require('../support/world');

const BY_ID = 'select title from posts where id = $1';
const RETITLE = 'update posts set title = $2 where id = $1';

module.exports = (world) => {
  const settings = (more) => ({ connectionString: world.place.connection, ...more });
  const openPool = (more, options) =>
    world.closing(trackPg(new pg.Pool(settings(more)), { cache: world.cache, ...options }));
  const openClient = (more) => world.closing(trackPg(new pg.Client(settings(more)), { cache: world.cache }));
  const titleBy = (db, id) => async () => (await db.query(BY_ID, [id])).rows[0]?.title ?? null;

  test('a write through one library invalidates that row under every other', async () => {
    const blogs = [];
    for (const library of Object.values(POSTGRES_LIBRARIES)) blogs.push(await world.open(library));
    const values = await world.cached(...blogs.flatMap((blog) => [() => blog.post(1), () => blog.post(2)]));
    for (const blog of blogs) {
      await blog.retitle(1, 'new');
      expect(await areCached(values)).toEqual(blogs.flatMap(() => [false, true]));
    }
  });

  test('a query made in a callback reaches the scope of the query before it', async () => {
    const pool = openPool({ max: 2 });
    const load = (id) => () =>
      new Promise((resolve) =>
        pool.connect((_, client, release) =>
          client.query('select 1', () => {
            release();
            pool.query(BY_ID, [id], (_, { rows }) => resolve(rows[0].title));
          }),
        ),
      );
    const values = POSTS.map(({ id }) => world.value(load(id)));
    await Promise.all(values.map((value) => value.get()));
    await pool.query('update posts set title = $1 where id = any($2)', ['new', [5, 39]]);
    expect(await areCached(values)).toEqual(POSTS.map(({ id }) => id !== 5 && id !== 39));
  });

  test('a client keeps the order of statements that were not awaited, even from before it connected', async () => {
    const client = openClient();
    const sent = [
      client.query('begin'),
      client.query(RETITLE, [1, 'never']),
      client.query('rollback'),
      titleBy(client, 1)(),
    ];
    await client.connect();
    expect((await Promise.all(sent)).at(-1)).toBe('post 1');
  });

  test('a statement that waits for a connection that fails is rejected', async () => {
    const client = openClient({ connectionString: `${world.place.connection}_absent` });
    const outcomes = await Promise.allSettled([client.query(RETITLE, [1, 'new']), client.connect()]);
    expect(outcomes.map(({ status }) => status)).toEqual(['rejected', 'rejected']);
  });

  test('a named statement is tracked, also where only its name is given', async () => {
    const pool = openPool({ max: 1 });
    await pool.query({ name: 'find', text: BY_ID, values: [9] });
    await pool.query({ name: 'retitle', text: RETITLE, values: [9, 'nine'] });
    const values = await world.cached(
      ...[1, 2].map((id) => async () => (await pool.query({ name: 'find' }, [id])).rows),
    );
    await pool.query({ name: 'retitle', values: [1, 'new'] });
    expect([await values[0].get(), await values[1].isCached()]).toEqual([[{ title: 'new' }], true]);
  });

  test('cursors, streams, COPY and EXECUTE leave nothing stale', async () => {
    const client = openClient();
    await client.connect();
    await client.query('prepare everything as select title from posts');
    const count = async (rows) => (await rows).length;
    const values = [
      () => count(client.query(new Cursor('select title from posts')).read(100)),
      () => count(client.query(new QueryStream('select title from posts')).toArray()),
      async () =>
        String(Buffer.concat(await client.query(copy.to('copy posts to stdout')).toArray())).split('\n')
          .length - 1,
      async () => (await client.query('execute everything')).rowCount,
    ].map((load) => world.value(load));
    for (const [index, value] of values.entries()) {
      expect(await value.get()).toBe(40 + index);
      await pipeline(
        Readable.from([`${41 + index}\tcopied\n`]),
        client.query(copy.from('copy posts from stdin')),
      );
      expect(await value.get()).toBe(41 + index);
    }
  });

  test.each(
    Object.entries({
      'a cursor': (client) => client.query(new Cursor('table posts')).close(),
      'a cursor with a pending read': async (client) => {
        const cursor = client.query(new Cursor('table posts'));
        const [rows] = await Promise.all([cursor.read(100), new Promise((done) => cursor.close(done))]);
        expect(rows).toHaveLength(40);
      },
      'a stream': (client) => once(client.query(new QueryStream('table posts')).destroy(), 'close'),
    }),
  )('%s that is closed while it waits for the catalogue frees its connection', async (_, abandon) => {
    const client = openClient({ query_timeout: 5000 });
    await client.connect();
    await world.value(() => abandon(client).then(() => null)).get();
    expect(await titleBy(client, 1)()).toBe('post 1');
  });

  test.each(
    Object.entries({
      'a cursor': async (client, sql) => {
        const cursor = client.query(new Cursor(sql));
        await cursor.read(1);
        await cursor.close();
      },
      'a stream': async (client, sql) => {
        const stream = client.query(new QueryStream(sql, [], { batchSize: 1 }));
        await once(stream, 'readable');
        await once(stream.destroy(), 'close');
      },
    }),
  )('a write through %s that is left early is invalidated by the time it has closed', async (_, write) => {
    const slow = (name, args, proceed) => new Promise(setImmediate).then(proceed);
    world.useCache({ store: remoteStore(slow), timeout: '30s' });
    const client = openClient();
    await client.connect();
    const invalidated = jest.fn();
    world.cache.on('invalidate', invalidated);
    await write(client, "update posts set title = 'new' returning id");
    expect(invalidated).toHaveBeenCalledTimes(1);
  });

  test('`drain` comes once, after the last statement, also one that a callback has sent', async () => {
    const client = openClient();
    await client.connect();
    const heard = [];
    client.on('drain', () => heard.push('drain'));
    client.query(RETITLE, [1, 'new'], () => heard.push(1));
    client.query(BY_ID, [2], () => client.query(RETITLE, [2, 'new'], () => heard.push(2)));
    await until(() => heard.includes(2) && heard.includes('drain'));
    await new Promise(setImmediate);
    expect(heard).toEqual([1, 2, 'drain']);
  });

  test('a write that commits after `query_timeout` is still invalidated', async () => {
    const pool = openPool();
    await pool.query(RETITLE, [2, 'warm']);
    const title = world.value(titleBy(pool, 1));
    await world.direct.transaction(async (trx) => {
      await trx('posts').where({ id: 1 }).forUpdate();
      await expect(pool.query({ text: RETITLE, values: [1, 'late'], query_timeout: 50 })).rejects.toThrow(
        'timeout',
      );
      expect(await title.get()).toBe('post 1');
    });
    await until(async () => (await title.get()) === 'late');
  });

  test('it takes the options and has the methods of queryCache, on a pool and on the module', async () => {
    const pool = openPool({ max: 1 }, { granularity: 'table', ignoreTables: ['comments'] });
    const values = await world.cached(
      titleBy(pool, 2),
      async () => (await pool.query('table comments')).rows,
    );
    await pool.query(RETITLE, [1, 'new']);
    await pool.query('delete from comments');
    expect(await areCached(values)).toEqual([false, true]);
    await pool.invalidateTables('comments');
    expect(await areCached(values)).toEqual([true, false]);
    const copied = trackPg(pg, { cache: world.cache });
    await expect(copied.refreshSchema()).rejects.toThrow('nothing has connected');
    world.closing(new copied.Pool(settings()));
    await copied.refreshSchema();
    expect(await areCached(values)).toEqual([false, false]);
    expect([copied === pg, 'refreshSchema' in pg, 'refreshSchema' in new pg.Pool()]).toEqual([
      false,
      false,
      false,
    ]);
  });

  test('tracking twice invalidates once, and a pool that is in use can be tracked', async () => {
    const pool = world.closing(new pg.Pool(settings({ max: 1 })));
    await pool.query('select 1');
    expect(trackPg(trackPg(pool, { cache: world.cache }), { cache: world.cache })).toBe(pool);
    const [title] = await world.cached(titleBy(pool, 1));
    const invalidated = jest.fn();
    world.cache.on('invalidate', invalidated);
    await pool.query(RETITLE, [1, 'new']);
    expect([await title.get(), invalidated.mock.calls.length]).toEqual(['new', 1]);
  });

  test('the statements of an SQL store on the same pool are not tracked', async () => {
    const pool = world.closing(new pg.Pool(settings()));
    const cache = createCache({
      store: dbStore(knex({ client: 'pg', connectionPool: pool })),
      timeout: '30s',
    });
    world.closing(cache, () => cache.close());
    trackPg(pool, { cache });
    const title = world.value(titleBy(pool, 1), cache);
    await until(title.isCached);
    const invalidated = [];
    cache.on('invalidate', ({ tags }) => invalidated.push(...tags));
    await pool.query(RETITLE, [1, 'new']);
    expect([await title.get(), invalidated]).toEqual(['new', ['table:public.posts']]);
  });

  test('a pool or a lent client on the request is an input, by its connection', async () => {
    const pools = {
      a: openPool({ options: '-c search_path=a' }),
      b: openPool({ options: '-c search_path=b' }),
    };
    const shared = openPool({ max: 1 });
    const app = express().use(async (req, res, next) => {
      const tenant = req.get('x-tenant');
      req.db = pools[tenant];
      if (req.path === '/lent') {
        req.db = await shared.connect();
        res.once('finish', req.db.release);
        await req.db.query(`select set_config('app.tenant', $1, false)`, [tenant]);
      }
      next();
    });
    app.use(pageCache({ cache: world.cache }), async (req, res) => {
      const name = req.path === '/lent' ? 'app.tenant' : 'search_path';
      res.send((await req.db.query(`select current_setting('${name}') as value`)).rows[0].value);
    });
    const site = await serve(app);
    for (const path of ['/pool', '/lent']) {
      const seen = [];
      for (const tenant of 'ababab') seen.push(await site.get(path, { 'x-tenant': tenant }));
      expect([seen.map(({ text }) => text).join(''), seen.at(-1).hit]).toEqual(['ababab', true]);
    }
  });

  test('Prisma’s Decimal is stored as itself, its batch transactions stay whole, and it has the methods', async () => {
    await world.direct.raw(
      'create table prices (id int primary key, amount numeric); insert into prices values (1, 1.10)',
    );
    const { db } = await world.open(POSTGRES_LIBRARIES.Prisma);
    const [price] = await world.cached(() => db.price.findUnique({ where: { id: 1 } }));
    const { amount } = await price.get();
    expect([amount instanceof Prisma.Decimal, amount.toFixed(2)]).toEqual([true, '1.10']);
    const steps = [db.price.deleteMany(), db.post.create({ data: { id: 1, title: 'twice' } })];
    await expect(world.cache.getOrSet('batch', () => db.$transaction(steps))).rejects.toThrow('Unique');
    expect([await price.isCached(), await db.price.count()]).toEqual([true, 1]);
    await db.invalidateTables('prices');
    expect(await price.isCached()).toBe(false);
  });

  test('what is read through Prisma’s Rust engine is not stored, and its writes invalidate', async () => {
    const { LibraryClient } = require('../support/prisma-library-engine');
    const pool = openPool();
    const db = new LibraryClient({ adapter: new PrismaPg(pool) }).$extends(
      trackPrisma({ cache: world.cache }),
    );
    world.closing(db, () => db.$disconnect());
    const values = POSTS.map(({ id }) =>
      world.value(async () => (await db.post[id % 2 ? 'findUnique' : 'findFirst']({ where: { id } })).title),
    );
    const getAll = () => Promise.all(values.map((value) => value.get()));
    await getAll();
    const [direct] = await world.cached(titleBy(pool, 1));
    await db.post.updateMany({ data: { title: 'new' } });
    expect([await getAll(), await direct.get()]).toEqual([POSTS.map(() => 'new'), 'new']);
    expect(world.events).toEqual([expect.stringContaining('engineType = "client"')]);
  });

  test('a Prisma client whose pool can’t be reached is refused', () => {
    const client = new PrismaClient({ adapter: new PrismaPg(settings()) });
    expect(() => client.$extends(trackPrisma({ cache: world.cache }))).toThrow(
      /^trackPrisma\(\).*new PrismaPg\(pool\)/,
    );
  });
};
