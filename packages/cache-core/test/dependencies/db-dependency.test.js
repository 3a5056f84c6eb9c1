const { createCache, memoryStore } = require('@x/cache-core');
const { dbDependency } = require('@x/cache-core/knex');
const { fakeClock } = require('../../../../test/support/clock');
const { DIALECTS, connect, startDatabase } = require('../../../../test/support/databases');
const { describeWith } = require('../../../../test/support/programs');

const SQL = 'select title from posts order by id';

for (const dialect of DIALECTS) {
  describeWith(dialect, `dbDependency on ${dialect}`, () => {
    let server, knex, cache;
    const opened = [];
    const open = (...args) => opened[opened.push(connect(...args)) - 1];
    const retitle = (id, db = knex) =>
      db('posts')
        .where({ id })
        .update({ title: `${Math.random()}` });

    async function createPosts(db) {
      await db.schema.dropTableIfExists('posts');
      await db.schema.createTable('posts', (table) => {
        table.integer('id');
        table.string('title');
        table.bigInteger('views');
        table.binary('cover');
        table.datetime('edited', { precision: 6 });
      });
      await db('posts').insert([1, 2].map((id) => ({ id, title: 'title' })));
    }

    async function survives(dependency, change) {
      expect(await cache.set('key', 'value', { dependency })).toBe(true);
      expect(await cache.get('key')).toBe('value');
      await change();
      return cache.exists('key');
    }

    beforeAll(async () => {
      server = await startDatabase(dialect);
      knex = open(await server.create());
    });
    beforeEach(() => {
      cache = createCache();
      return createPosts(knex);
    });
    afterAll(async () => {
      await Promise.all(opened.map((db) => db.destroy()));
      await server?.stop();
    });

    test.each([
      ['positional bindings', () => ['select title from posts where id = ?', [1]]],
      ['named bindings', () => ['select title from posts where id = :id', { id: 1 }]],
      ['bindings and options', () => ['select title from posts where id = ?', [1], { reusable: false }]],
      ['options alone', () => ['select title from posts where id = 1', { reusable: false }]],
      ['a builder', () => [knex('posts').where({ id: 1 }).first('title'), { reusable: false }]],
      ['a raw query', () => [knex.raw('select title from posts where id = ?', [1])]],
    ])('follows the result of a query with %s', async (_, args) => {
      const dependency = dbDependency(knex, ...args());
      expect(await survives(dependency, () => retitle(2))).toBe(true);
      expect(await survives(dependency, () => retitle(1))).toBe(false);
    });

    test.each([
      ['views', '9007199254740992', '9007199254740993'],
      ['edited', '2024-01-01 00:00:00.000001', '2024-01-01 00:00:00.000002'],
      ['cover', Buffer.from([0xfe]), Buffer.from([0xff])],
      ['title', null, ''],
    ])('sees the smallest change in %s', async (column, before, after) => {
      await knex('posts').update({ [column]: before });
      const dependency = dbDependency(knex, knex('posts').select(column));
      expect(await survives(dependency, () => knex('posts').update({ [column]: after }))).toBe(false);
    });

    test('sees a change in the first of two aggregates', async () => {
      const dependency = dbDependency(knex, 'select max(views), max(id) from posts');
      expect(await survives(dependency, () => knex('posts').update({ views: 1 }))).toBe(false);
    });

    test('spaces its checks by checkEvery', async () => {
      const clock = fakeClock();
      expect(await survives(dbDependency(knex, SQL, { checkEvery: 5 }), () => retitle(1))).toBe(true);
      clock.advance(5);
      expect(await cache.exists('key')).toBe(false);
    });

    test('tells apart the same query on two databases', async () => {
      const second = open(await server.create());
      await createPosts(second);
      await cache.set('first', 1, { dependency: dbDependency(knex, SQL) });
      await cache.set('second', 2, { dependency: dbDependency(second, SQL) });
      await retitle(1);
      expect(await cache.multiGet(['first', 'second'])).toEqual([undefined, 2]);
    });

    test.each([
      ['the same settings', (given) => given, {}, 'value'],
      ['settings from a function', (given) => () => given, {}, undefined],
      ['settings from a function, and a name', (given) => () => given, { database: 'main' }, 'value'],
    ])('is known to another process with %s', async (_, wrap, options, expected) => {
      const { connection } = knex.client.config;
      const settings = { ...connection, password: connection.password };
      const [one, other] = [1, 2].map(() =>
        dbDependency(open({ dialect, connection: wrap(settings) }, { log: { warn() {} } }), SQL, options),
      );
      const store = memoryStore();
      await createCache({ store }).set('key', 'value', { dependency: one });
      expect(await createCache({ store, dependencies: other }).get('key')).toBe(expected);
    });

    test('makes a miss and an error event when the query fails', async () => {
      const errors = [];
      cache.on('error', (error) => errors.push(error.message));
      expect(await survives(dbDependency(knex, SQL), () => knex.schema.dropTable('posts'))).toBe(false);
      expect(errors).toEqual([expect.stringMatching(/dependency db:.* failed: .*posts/)]);
    });

    test.each([
      [() => [{}, SQL], /first argument takes a knex instance/],
      [() => [knex, 7], /the query takes SQL text or a query builder/],
      [() => [knex, knex('posts').del()], /must be a read, but is "del"/],
      [() => [knex, SQL, { chekEvery: 5 }], /unknown option "chekEvery"/],
      [() => [knex, knex('posts'), [1], {}], /carries its own bindings/],
      [() => [knex, 'select ?', [1, 2]], /Expected 2 bindings, saw 1/],
    ])('refuses bad arguments (%#)', (args, message) =>
      expect(() => dbDependency(...args())).toThrow(message),
    );
  });
}
