// A 20-row join on a PostgreSQL server of its own, over loopback: a hit, and what the hooks add without one.
const { deepStrictEqual } = require('node:assert');
const { createCache } = require('@x/cache-core');
const { queryCache } = require('@x/query-cache');
const { connect, startDatabase } = require('../test/support/databases');
const { inScope, timedPair } = require('./query-pairs');
const { tableOf } = require('./table');

const ROWS = 20;
const TEN_PERCENT_SLOWER = 1 / 1.1;

const SCHEMA = `
  create table users as select n as id, 'user ' || n as name from generate_series(1, 50) n;
  create table posts as select n as id, 1 + n % 50 as user_id, 'Post number ' || n as title,
    timestamptz '2024-01-01' + n * interval '1 hour' as created_at from generate_series(1, 1000) n;
  alter table users add primary key (id);
  alter table posts add primary key (id), add foreign key (user_id) references users;
  analyze`;

const latestPosts = (db) =>
  db('posts')
    .join('users', 'users.id', 'posts.user_id')
    .select('posts.id', 'title', 'created_at', 'name')
    .orderBy('posts.id', 'desc')
    .limit(ROWS);

const rowFor = (name, target, baseline, read) =>
  timedPair({ name, target, against: 'plain knex' }, baseline, read);

async function run() {
  const server = await startDatabase('postgres');
  const place = await server.create();
  const cache = createCache();
  const plain = connect(place, { pool: { min: 1, max: 1 } });
  const db = queryCache(connect(place, { pool: { min: 1, max: 1 } }), { cache });
  try {
    await plain.raw(SCHEMA);
    const [baseline, uncached] = [() => latestPosts(plain), () => latestPosts(db)];
    deepStrictEqual((await baseline()).length, ROWS);
    // In this order, since the first scope turns on async hooks for the whole process.
    const rows = [
      await rowFor('uncached query', TEN_PERCENT_SLOWER, baseline, uncached),
      await rowFor(
        'uncached query that tags a page',
        TEN_PERCENT_SLOWER,
        inScope(baseline),
        inScope(uncached),
      ),
      await rowFor('query hit in memory, 20-row join', 3, baseline, () => latestPosts(db).cache()),
    ];
    const { misses, errors } = cache.stats();
    deepStrictEqual({ misses, errors }, { misses: 1, errors: 0 });
    return rows;
  } finally {
    await Promise.all([plain.destroy(), db.destroy(), cache.close()]);
    await server.stop();
  }
}

module.exports = { run };

if (require.main === module) run().then((rows) => console.log(tableOf(rows)));
