// A 20-row join on a PostgreSQL server of its own, over loopback: a hit, and what the hooks add without one.
const { deepStrictEqual, strictEqual } = require('node:assert');
const { createCache } = require('@x/cache-core');
const { Scope } = require('@x/cache-core/internal');
const { queryCache } = require('@x/query-cache');
const { connect, startDatabase } = require('../test/support/databases');
const { compare, median } = require('./rounds');
const { tableOf } = require('./table');

const ROUNDS = Number(process.env.BENCH_ROUNDS ?? 7);
const ROUND_MS = 700;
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

/** As on a page's miss: a new computation, which the read must tag. */
const inScope = (read) => () => new Scope({ kind: 'page' }).run(async () => await read());

/** The median time of each read. They alternate call by call, so that both see the same machine load. */
async function round(reads) {
  const times = reads.map(() => []);
  for (let turn = 0, end = performance.now() + ROUND_MS; performance.now() < end; turn++) {
    const index = (turn + (turn >> 1)) % 2;
    const start = performance.now();
    const rows = await reads[index]();
    times[index].push(performance.now() - start);
    strictEqual(rows.length, ROWS);
  }
  return times.map(median);
}

async function rowFor(name, target, baseline, read) {
  deepStrictEqual(await read(), await baseline());
  await round([baseline, read]);
  const [theirs, ours] = [[], []];
  for (let count = 0; count < ROUNDS; count++) {
    const [their, our] = await round([baseline, read]);
    theirs.push(their);
    ours.push(our);
  }
  const against = `plain knex, ${Math.round(median(theirs) * 1000)} µs`;
  return { name, ...compare(theirs, ours), target, against };
}

async function run() {
  const server = await startDatabase('postgres');
  const place = await server.create();
  const cache = createCache();
  const plain = connect(place, { pool: { min: 1, max: 1 } });
  const db = queryCache(connect(place, { pool: { min: 1, max: 1 } }), { cache });
  try {
    await plain.raw(SCHEMA);
    const [baseline, uncached] = [() => latestPosts(plain), () => latestPosts(db)];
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
