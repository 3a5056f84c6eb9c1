const { expressionDependency, requestScope } = require('@x/cache-core');
const express = require('express');
const request = require('supertest');
const { fakeClock } = require('../../../../test/support/clock');
const { gate } = require('../../../../test/support/waiting');

module.exports = (world) => {
  test('only a read that asks for it is cached', async () => {
    const { db, cache, isHit, errors } = world.open();
    await db('posts');
    expect(await isHit(() => db('posts').cache())).toBe(false);
    expect(await isHit(() => db('posts').cache())).toBe(true);
    expect(await isHit(() => db('posts'))).toBe(false);
    expect(cache.stats().levels.query).toEqual({ hits: 1, misses: 1, sets: 1 });
    expect(errors).toEqual([]);
  });

  test('blocks nest to any depth, and the innermost choice wins', async () => {
    const { db, isHit } = world.open();
    const seen = [];
    const note = async (read) => seen.push(await isHit(read));
    await db.cache((db) => db('posts'));
    await db.cache(async (db) => {
      await note(() => db('posts'));
      await note(() => db('posts').noCache());
      await db.noCache(async (db) => {
        await note(() => db('posts'));
        await note(() => db('posts').cache());
        await db.cache(() => note(() => db('posts')));
        await note(() => db('posts'));
      });
      await note(() => db('posts'));
    });
    expect(seen).toEqual([true, false, false, true, true, false, true]);
  });

  test('raw queries and clones take the choice too', async () => {
    const { db, isHit } = world.open();
    const raw = () => db.raw('select * from posts where id = ?', [1]);
    await raw().cache();
    expect(await isHit(() => raw().cache())).toBe(true);
    expect(await isHit(() => db.cache(() => raw().noCache()))).toBe(false);
    const base = db('users').cache();
    await base.clone();
    expect(await isHit(() => base.clone())).toBe(true);
  });

  test('a block reaches neither concurrent work, nor work that outlasts it, nor another instance', async () => {
    const { db, isHit } = world.open();
    const other = world.open();
    await db('posts').cache();
    await other.db('posts').cache();
    const [inside, later] = [gate(), gate()];
    let straggler;
    const block = db.cache(async () => {
      straggler = later.promise.then(() => isHit(() => db('posts')));
      await inside.promise;
      return other.isHit(() => other.db('posts'));
    });
    expect(await isHit(() => db('posts'))).toBe(false);
    inside.open();
    expect(await block).toBe(false);
    later.open();
    expect(await straggler).toBe(false);
  });

  test('a result lasts for its own duration, or else the block’s, or else the global one', async () => {
    const { db, isHit } = world.open({ duration: 100 });
    const clock = fakeClock();
    const reads = [
      () => db('posts').cache(),
      () => db.cache(() => db('posts').cache(), '50s'),
      () => db.cache(() => db('posts').cache(10), 50),
    ];
    const hits = async () => [await isHit(reads[0]), await isHit(reads[1]), await isHit(reads[2])];
    await hits();
    clock.advance(11);
    expect(await hits()).toEqual([true, true, false]);
    clock.advance(40);
    expect(await hits()).toEqual([true, false, false]);
    clock.advance(50);
    expect((await hits())[0]).toBe(false);
  });

  test('the tags and dependencies of all enclosing blocks invalidate a result, whoever cached that SQL first', async () => {
    const { db, cache, isHit } = world.open();
    let version = 1;
    const dependency = expressionDependency('version', () => version);
    const read = () => db.cache(() => db('posts').cache({ tags: 'inner' }), { tags: ['outer'], dependency });
    await db('posts').cache();
    for (const invalidate of [
      () => cache.invalidate('outer'),
      () => cache.invalidate('inner'),
      () => version++,
    ]) {
      await read();
      expect(await isHit(read)).toBe(true);
      await invalidate();
      expect(await isHit(read)).toBe(false);
    }
  });

  test('the tags and dependency of queryCache() itself invalidate every result, inside noCache too', async () => {
    let version = 1;
    const dependency = expressionDependency('version', () => version);
    const { db, cache, isHit } = world.open({ tags: ['database'], dependency });
    const read = () => db.noCache(() => db('posts').cache({ tags: 'own' }));
    for (const invalidate of [
      () => cache.invalidate('database'),
      () => cache.invalidate('own'),
      () => version++,
    ]) {
      await read();
      expect(await isHit(read)).toBe(true);
      await invalidate();
      expect(await isHit(read)).toBe(false);
    }
  });

  test('enabled: false caches no result, and writes still invalidate values', async () => {
    const { db, cache, isHit } = world.open({ enabled: false });
    const count = () => cache.getOrSet('count', async () => (await db('notes').cache()).length);
    await count();
    expect(await isHit(() => db('notes').cache())).toBe(false);
    await db('notes').insert({ body: 'new' });
    expect(await count()).toBe(1);
  });

  test('enabled may be a function of the request', async () => {
    const { db, isHit } = world.open({ enabled: async (req) => req.path !== '/admin' });
    const app = express().use(requestScope(), async (req, res) =>
      res.json(await isHit(() => db('posts').cache())),
    );
    await db('posts').cache();
    expect((await request(app).get('/')).body).toBe(true);
    expect((await request(app).get('/admin')).body).toBe(false);
  });

  test('concurrent misses run the query once', async () => {
    const { db, sent } = world.open();
    const answers = await Promise.all(
      Array.from({ length: 10 }, () => db('users').orderBy('id').pluck('name').cache()),
    );
    expect(answers).toEqual(Array(10).fill(['ann', 'bob']));
    expect(sent).toHaveLength(1);
  });

  test('a hit takes no connection', async () => {
    const { db } = world.open({ config: { pool: { max: 1 } } });
    await db('users').cache();
    await db.transaction(async () => expect(await db('users').cache()).toHaveLength(2));
  });

  test('a write that asks to be cached runs every time', async () => {
    const { db } = world.open();
    const insert = () => db.raw("insert into notes (body) values ('again')").cache();
    await db.cache(async () => [
      await insert(),
      await insert(),
      await db('notes').insert({ body: 'x' }).cache(),
    ]);
    expect(await db('notes')).toHaveLength(3);
  });

  world.testOn('postgres', 'mariadb')('locking reads, and functions that act, are never cached', async () => {
    const { db, isHit } = world.open();
    const acting = world.dialect === 'postgres' ? "select nextval('notes_id_seq')" : 'select uuid()';
    for (const query of [db('posts').forUpdate(), db('posts').forShare(), db.raw(acting)]) {
      await query.cache();
      expect(await isHit(() => query)).toBe(false);
    }
  });

  world.testOn('postgres')('a setting that set_config makes from bindings is not shared', async () => {
    const { db } = world.open({ config: { pool: { max: 1 } } });
    for (const tenant of ['a', 'b']) {
      await db.raw('select set_config(?, ?, ?)', ['app.tenant', tenant, false]);
      const { rows } = await db.raw("select current_setting('app.tenant') as tenant").cache();
      expect(rows).toEqual([{ tenant }]);
    }
  });

  test('a stream is never cached, and tags its scope', async () => {
    const { db, cache, isHit } = world.open();
    const stream = () =>
      db('posts')
        .orderBy('id')
        .cache()
        .stream()
        .map(({ title }) => title)
        .toArray();
    await stream();
    expect(await isHit(stream)).toBe(false);
    const titles = () => cache.getOrSet('titles', stream);
    await titles();
    await db('notes').insert({ body: 'unrelated' });
    expect(await isHit(titles)).toBe(true);
    await db('posts').update({ title: 'new' });
    expect(await titles()).toEqual(['new', 'new']);
  });
};
