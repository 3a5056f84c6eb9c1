const { execFile } = require('node:child_process');
const { promisify } = require('node:util');
const { requestScope } = require('@x/cache-core');
const express = require('express');
const request = require('supertest');

const MIGRATION = {
  async up(knex) {
    await knex.schema.createTable('pets', (table) => table.string('name'));
    await knex('pets').insert({ name: 'rex' });
  },
  down: (knex) => knex.schema.dropTable('pets'),
};
const migrationSource = {
  getMigrations: async () => ['pets'],
  getMigrationName: String,
  getMigration: async () => MIGRATION,
};

module.exports = (world) => {
  test('the instance is still the same knex, and others are untouched', () => {
    const [knex, other] = [world.connect(), world.connect()];
    const { client } = knex;
    const { db } = world.open({ knex });
    expect(db).toBe(knex);
    expect(db.client).toBe(client);
    expect(db.client).toBeInstanceOf(other.client.constructor);
    expect(db('posts').where({ id: 1 }).cache().toString()).toBe(other('posts').where({ id: 1 }).toString());
    expect([other.cache, other('posts').cache, other.raw('select 1').cache]).toEqual([
      undefined,
      undefined,
      undefined,
    ]);
  });

  test('withUserParams gives an instance that caches and invalidates as one with the first', async () => {
    const { db, isHit } = world.open();
    const clone = db.withUserParams({ tenant: 1 });
    await clone.cache((given) => given('users').where({ id: given.userParams.tenant }));
    expect(await isHit(() => db('users').where({ id: 1 }).cache())).toBe(true);
    await clone('users').del();
    expect(await db('users').where({ id: 1 }).cache()).toEqual([]);
  });

  test('migrations run up and down, inside db.cache() too', async () => {
    const { db, errors } = world.open({ place: await world.ownPlace({ empty: true }) });
    await db.cache(async () => {
      expect(await db.migrate.latest({ migrationSource })).toEqual([1, ['pets']]);
      expect(await db.migrate.latest({ migrationSource })).toEqual([expect.any(Number), []]);
      expect(await db('pets')).toEqual([{ name: 'rex' }]);
      expect(Object.keys(await db('pets').columnInfo())).toEqual(['name']);
      await db.migrate.rollback({ migrationSource });
      expect(await db.schema.hasTable('pets')).toBe(false);
      await expect(db('pets')).rejects.toThrow(/pets/);
    });
    expect(errors).toEqual([]);
  });

  test('writes answer what they do without the wrapper', async () => {
    const answers = async (db) => [
      await db('notes').insert({ id: 50, body: 'a' }).returning('body'),
      await db.batchInsert('notes', [{ id: 51 }, { id: 52 }], 1).returning('id'),
      await db('notes').update({ body: 'b' }),
      await db.transaction(async () => 'value'),
      await db('notes').del(),
    ];
    expect(await answers(world.open().db)).toEqual(await answers(world.plain));
  });

  test('streams deliver their rows, and one that is left half-way frees its connection', async () => {
    const { db } = world.open({ config: { pool: { max: 1 } } });
    expect(await db('users').orderBy('id').stream().toArray()).toEqual(await db('users').orderBy('id'));
    const rows = [];
    await db('users').stream((stream) => stream.on('data', (row) => rows.push(row)));
    expect(rows).not.toEqual([]);
    for await (const row of db('users').stream()) if (row) break;
    await db('users').cache();
    await db('users').del();
    expect(await db('users').cache()).toEqual([]);
  });

  world.testOn('postgres', 'mariadb')('timeout rejects, with and without cancel, cached or not', async () => {
    const { db } = world.open();
    const blocker = await world.plain.transaction();
    await blocker.raw(world.dialect === 'postgres' ? 'lock table notes' : 'lock tables notes write');
    for (const query of [db('notes').timeout(50), db('notes').timeout(50, { cancel: true }).cache()]) {
      await expect(query).rejects.toMatchObject({ name: 'KnexTimeoutError', timeout: 50 });
    }
    if (world.dialect === 'mariadb') await blocker.raw('unlock tables');
    await blocker.commit();
    expect(await db('notes').cache()).toEqual([]);
  });

  test('postProcessResponse runs once for each caller, with its context, on rows that it has not changed', async () => {
    const postProcessResponse = (row, context) => Object.assign(row, { name: `${row.name} for ${context}` });
    const { db, sent } = world.open({ config: { postProcessResponse } });
    const name = async (context) =>
      (await db('users').where({ id: 1 }).first().queryContext(context).cache()).name;
    expect([await name('a'), await name('b'), await name('c')]).toEqual([
      'ann for a',
      'ann for b',
      'ann for c',
    ]);
    expect(sent).toHaveLength(1);
  });

  test('a miss emits knex’s events, and a start listener can still change a cached query', async () => {
    const { db } = world.open();
    let id = 1;
    const events = [];
    db.on('start', (builder) => builder.where({ id }));
    const read = () => {
      const builder = db('users').pluck('name').cache();
      for (const name of ['start', 'query', 'query-response', 'end'])
        builder.on(name, () => events.push(name));
      return builder;
    };
    expect([await read(), await read()]).toEqual([['ann'], ['ann']]);
    expect(events).toEqual(['start', 'query', 'query-response', 'end', 'start', 'end']);
    id = 2;
    expect(await read()).toEqual(['bob']);
  });

  test('Objection models are cached in a block, and their writes invalidate', async () => {
    const script = `${__dirname}/../support/objection-app.mjs`;
    const { stdout } = await promisify(execFile)(process.execPath, [script, JSON.stringify(world.place)]);
    const seen = (isHit, title) => ({
      isHit,
      areModels: true,
      users: Array(2).fill({ id: 1, name: 'ann', posts: [{ id: 1, userId: 1, title }] }),
    });
    expect(JSON.parse(stdout)).toEqual([seen(false, 'one'), seen(true, 'one'), seen(false, 'new')]);
  });

  test('concurrent requests on one connection each depend on their own tables, in callbacks and stream listeners too', async () => {
    const { db, cache } = world.open({ config: { pool: { max: 1 } } });
    const loads = [];
    const inListener = (table) =>
      new Promise((resolve, reject) =>
        db
          .select(db.raw('1'))
          .stream()
          .on('error', reject)
          .on('data', () => db(table).asCallback((_, rows) => resolve(rows))),
      );
    const app = express()
      .use(requestScope())
      .get('/:table', async ({ params: { table } }, res) =>
        res.json(await cache.getOrSet(table, () => inListener(table).finally(() => loads.push(table)))),
      );
    const visitAll = () =>
      Promise.all(['users', 'posts', 'notes'].map((table) => request(app).get(`/${table}`).expect(200)));
    await visitAll();
    for (const table of ['users', 'posts', 'notes']) {
      loads.length = 0;
      await db(table).insert({ id: 9 });
      await visitAll();
      expect(loads).toEqual([table]);
    }
  });
};
