const { memoryStore } = require('@x/cache-core');
const { remoteStore } = require('../../../../test/support/stores');
const { typed } = require('../support/typed');

module.exports = (world) => {
  test('one SQL text as rows, first() and pluck(), and on another database, each equals its uncached result', async () => {
    const here = world.open();
    const there = world.open({ place: await world.ownPlace(), cache: here.cache });
    await there.db('users').update({ name: 'elsewhere' });
    const queries = [here.db, there.db].flatMap((db) => [
      () => db('users').select('name').orderBy('id').limit(1),
      () => db('users').orderBy('id').first('name'),
      () => db('users').orderBy('id').limit(1).pluck('name'),
      () => db('users').where({ id: 99 }).first(),
      () => db('users').where({ id: 99 }),
    ]);
    for (let round = 0; round < 2; round++) {
      for (const query of queries) expect(typed(await query().cache())).toEqual(typed(await query()));
    }
    expect(here.cache.stats().levels.query).toMatchObject({ misses: 10, hits: 10 });
  });

  test('values keep their types, in memory and on a remote store', async () => {
    const sql = {
      postgres: `select 1 as i, 9007199254740993::int8 as big, 1.50 as n, 'NaN'::float as f, true as b, null as nothing,
        '2024-02-29 12:00Z'::timestamptz as at, '\\x00ff'::bytea as bytes, '{"a":[1,{"__proto__":2}]}'::json as j, array[1, 2] as list`,
      mariadb: `select 1 as i, 1.50 as n, 1e0 as f, null as nothing, cast('2024-02-29 12:00' as datetime) as at,
        x'00ff' as bytes, json_object('a', 1) as j`,
      sqlite: "select 1 as i, 1.5 as f, '007' as s, null as missing, x'00ff' as bytes",
    }[world.dialect];
    for (const store of [memoryStore(), remoteStore()]) {
      const { db, isHit } = world.open({ store });
      const query = () => db.from(db.raw(`(${sql}) as t`));
      await query().cache();
      expect(await isHit(() => query().cache())).toBe(true);
      expect(typed(await query().cache())).toEqual(typed(await query()));
    }
  });

  test('a raw result keeps its driver’s shape', async () => {
    const { db, isHit } = world.open({ store: remoteStore() });
    const query = () => db.raw('select id, name from users order by id');
    const fresh = await query().cache();
    const hit = await query().cache();
    expect(await isHit(() => query().cache())).toBe(true);
    if (world.dialect !== 'mariadb') return expect(hit).toEqual(fresh);
    const described = ([rows, columns]) => [
      rows,
      columns.map(({ name, table, columnType }) => [name, table, columnType]),
    ];
    expect(described(hit)).toEqual(described(fresh));
  });

  test('a caller that changes its rows does not change the cache', async () => {
    const { db } = world.open();
    const read = () => db('users').where({ id: 1 }).first().cache();
    (await read()).name = 'from the miss';
    (await read()).name = 'from a hit';
    expect(await read()).toEqual({ id: 1, name: 'ann' });
  });

  test('bindings of different types are different queries', async () => {
    const { db, isHit } = world.open();
    await db('users').where({ id: 1 }).cache();
    expect(await isHit(() => db('users').where({ id: '1' }).cache())).toBe(false);
    expect(await isHit(() => db('users').where({ id: 2 }).cache())).toBe(false);
  });

  test('a result that is too large is returned uncached, with a warning, and its value is still stored', async () => {
    const { db, cache, isHit, warnings } = world.open({ store: memoryStore({ maxSize: 100_000 }) });
    await db.batchInsert('notes', Array(600).fill({ body: 'x'.repeat(250) }), 200);
    const count = () => cache.getOrSet('count', async () => (await db('notes').cache()).length);
    expect(await count()).toBe(600);
    expect(await isHit(() => db('notes').cache())).toBe(false);
    expect(await isHit(count)).toBe(true);
    expect(warnings.map(({ code }) => code)).toEqual(['too-large']);
  });

  world.testOn('postgres')(
    'a result that would lose its classes is returned uncached to every caller, with a warning',
    async () => {
      const { db, warnings } = world.open();
      const read = () => db.first(db.raw("interval '1 day' as span")).cache();
      for (const { span } of [...(await Promise.all([read(), read()])), await read()])
        expect(span.toISO()).toMatch(/^P.*1D/);
      expect(warnings.map(({ message }) => message)).toEqual([
        expect.stringMatching(/interval.*PostgresInterval/),
      ]);
    },
  );

  world.testOn('postgres')('a binding that is not plain data is sent uncached, with a warning', async () => {
    const { db, warnings } = world.open();
    const echo = async (text) =>
      (await db.raw('select ?::text as v', [{ toPostgres: () => text }]).cache()).rows[0].v;
    expect([await echo('a'), await echo('b')]).toEqual(['a', 'b']);
    expect(warnings.map(({ code }) => code)).toEqual(['unkeyable']);
  });

  test('an error is the database’s own, and is not cached', async () => {
    const { db, sent } = world.open();
    for (let run = 0; run < 2; run++)
      await expect(db('users').select('nope').cache()).rejects.toThrow(/nope/);
    expect(sent).toHaveLength(2);
  });

  test('staleWhileRevalidate serves an expired result, but never an invalidated one', async () => {
    const { db } = world.open();
    const now = Date.now();
    const read = () =>
      db('users').where({ id: 1 }).pluck('name').cache({ duration: 10, staleWhileRevalidate: 100 });
    await read();
    await world.plain('users').update({ name: 'unseen' });
    jest.spyOn(Date, 'now').mockReturnValue(now + 50_000);
    expect(await read()).toEqual(['ann']);
    await db('users').update({ name: 'seen' });
    expect(await read()).toEqual(['seen']);
  });
};
