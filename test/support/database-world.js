const { randomBytes } = require('node:crypto');
const { readdirSync } = require('node:fs');
const { basename, join } = require('node:path');
const { createCache } = require('@x/cache-core');
const { queryCache } = require('@x/query-cache');
const { connect, startDatabase } = require('./databases');
const { describeWith } = require('./programs');

const SILENT = { warn() {}, error() {}, deprecate() {}, debug() {} };
const TABLES = ['comments', 'posts', 'users', 'notes'];

async function createTables(knex) {
  await knex.schema
    .createTable('users', (table) => {
      table.integer('id').primary();
      table.string('name');
    })
    .createTable('posts', (table) => {
      table.integer('id').primary();
      table.integer('user_id').references('users.id').onDelete('cascade');
      table.string('title');
    })
    .createTable('comments', (table) => {
      table.integer('id').primary();
      table.integer('post_id').references('posts.id').onDelete('cascade').onUpdate('cascade');
      table.string('body');
    })
    .createTable('notes', (table) => {
      table.increments('id');
      table.string('body');
    });
  await knex.raw('create view titles as select id, title from posts');
  await knex.raw('create view first_titles as select title from titles where id = 1');
}

async function fillTables(knex) {
  for (const table of TABLES) await knex(table).del();
  await knex('users').insert([
    { id: 1, name: 'ann' },
    { id: 2, name: 'bob' },
  ]);
  await knex('posts').insert([
    { id: 1, user_id: 1, title: 'one' },
    { id: 2, user_id: 2, title: 'two' },
  ]);
  await knex('comments').insert({ id: 1, post_id: 1, body: 'first' });
}

/** Readers and a writer can then overlap, and foreign keys cascade, as on the servers. */
function prepareSqlite(connection, done) {
  connection.exec('pragma journal_mode = wal; pragma synchronous = off; pragma foreign_keys = on');
  done();
}

/** One database server for a test file. Each test finds the same rows, and what it opens is closed. */
function useWorld(dialect) {
  const closers = [];
  let server;

  function knexOn(place, { pool, ...config } = {}) {
    const afterCreate = dialect === 'sqlite' ? prepareSqlite : undefined;
    return connect(place, { log: SILENT, ...config, pool: { min: 0, max: 4, afterCreate, ...pool } });
  }

  const world = {
    dialect,

    /** A knex without a query cache. */
    connect(place = world.place, config = {}) {
      const knex = knexOn(place, config);
      closers.push(() => knex.destroy());
      return knex;
    },

    /** A database of the test's own, whose schema it may change. */
    async ownPlace({ empty = false } = {}) {
      const place = await server.create();
      if (empty) return place;
      const knex = world.connect(place);
      await createTables(knex);
      await fillTables(knex);
      return place;
    },

    /** The same database for a new user. `grants` are what follows `grant`, up to `to`. */
    async asUser(place, ...grants) {
      const user = `user_${randomBytes(6).toString('hex')}`;
      const account = dialect === 'mariadb' ? `${user}@'127.0.0.1'` : user;
      const admin = world.connect(place);
      await admin.raw(`create user ${account}`);
      for (const grant of grants) await admin.raw(`grant ${grant} to ${account}`);
      return { ...place, connection: Object.assign(new URL(place.connection), { username: user }).href };
    },

    /** Closes something of the test's own, after what was opened since. */
    onClose: (close) => closers.push(close),

    /** A wrapped knex, as one process has it. `sent` lists the SQL that reached the database. */
    open({ place, config, knex = world.connect(place, config), store, cache: given, ...options } = {}) {
      const cache = given ?? createCache({ store, timeout: 20_000, lockTimeout: 20_000 });
      const [sent, errors, warnings] = [[], [], []];
      cache.on('error', (error) => errors.push(error)).on('warning', (warning) => warnings.push(warning));
      closers.push(() => cache.close());
      const db = queryCache(knex, { cache, ...options }).on('query', ({ sql }) => sent.push(sql));
      /** Whether `read` is answered without the database. */
      async function isHit(read) {
        const before = sent.length;
        await read();
        return sent.length === before;
      }
      return { db, cache, sent, errors, warnings, isHit };
    },

    /** The rows of a raw query's result. */
    rowsOf: (result) => ({ postgres: result.rows, mariadb: result[0], sqlite: result })[dialect],

    /** `test` on the named databases, for what the others don't have. */
    testOn: (...dialects) => (dialects.includes(dialect) ? test : () => {}),
  };

  beforeAll(async () => {
    server = await startDatabase(dialect);
    world.place = await server.create();
    world.plain = knexOn(world.place);
    await createTables(world.plain);
  }, 180_000);
  beforeEach(() => fillTables(world.plain));
  afterEach(async () => {
    for (const close of closers.splice(0).reverse()) await close();
  });
  afterAll(async () => {
    await world.plain?.destroy();
    await server?.stop();
  });
  return world;
}

/** Runs every file in a folder on one server, since starting it takes longer than most of them do. */
function runSuites(folder, dialect) {
  describeWith(dialect, `on ${dialect}`, () => {
    const world = useWorld(dialect);
    for (const file of readdirSync(folder))
      describe(basename(file, '.js'), () => require(join(folder, file))(world));
  });
}

module.exports = { runSuites, useWorld };
