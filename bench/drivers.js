// What a tracker adds to a driver's own queries, on a server of its own over loopback, with the memory store.
const { strictEqual } = require('node:assert');
const { createCache } = require('@x/cache-core');
const { trackMongo } = require('@x/query-cache/mongodb');
const { trackMysql2 } = require('@x/query-cache/mysql2');
const { trackPg } = require('@x/query-cache/pg');
const { startDatabase } = require('../test/support/databases');
const { startMongodb } = require('../test/support/mongodb');
const { inScope, timedPair } = require('./query-pairs');

const POSTS = Array.from({ length: 1000 }, (_, index) => ({
  _id: index + 1,
  title: `Post number ${index + 1}`,
  views: 0,
}));

/** `query` gives the rows, or the number of changed ones. */
const sqlBlog = (pool, query, placeholder) => ({
  async fill() {
    await query('create table posts (id int primary key, title text, views int)');
    await query(
      `insert into posts values ${POSTS.map(({ _id, title }) => `(${_id}, '${title}', 0)`).join()}`,
    );
  },
  byId: (id) => query(`select * from posts where id = ${placeholder}`, [id]),
  latest: () => query('select id, title from posts order by id desc limit 20'),
  update: (id) => query(`update posts set views = views + 1 where id = ${placeholder}`, [id]),
  close: () => pool.end(),
});

const DRIVERS = {
  pg: {
    start: (options) => startDatabase('postgres', options),
    tracker: trackPg,
    connect: (url) => new (require('pg').Pool)({ connectionString: url, max: 1 }),
    blogOn: (pool) =>
      sqlBlog(
        pool,
        (...args) => pool.query(...args).then(({ rows, rowCount }) => (rows.length ? rows : rowCount)),
        '$1',
      ),
  },
  mysql2: {
    start: (options) => startDatabase('mariadb', options),
    tracker: trackMysql2,
    connect: (uri) => require('mysql2/promise').createPool({ uri, connectionLimit: 1 }),
    blogOn: (pool) =>
      sqlBlog(pool, (...args) => pool.query(...args).then(([rows]) => rows.affectedRows ?? rows), '?'),
  },
  mongodb: {
    start: startMongodb,
    tracker: trackMongo,
    connect: (url) => new (require('mongodb').MongoClient)(url, { maxPoolSize: 1 }),
    blogOn(client) {
      const posts = client.db().collection('posts');
      return {
        fill: () => posts.insertMany(POSTS),
        byId: (_id) => posts.findOne({ _id }),
        latest: () => posts.find().sort({ _id: -1 }).limit(20).toArray(),
        update: (_id) => posts.updateOne({ _id }, { $inc: { views: 1 } }),
        close: () => client.close(),
      };
    },
  },
};

/** Each call gets the next id. */
function inTurn(query) {
  let calls = 0;
  return () => query((calls++ % POSTS.length) + 1);
}

/** Gives `measure` a function that times one query on a new server, tracked against plain. */
async function onServer(driver, options, measure) {
  const { start, tracker, connect, blogOn } = DRIVERS[driver];
  const server = await start(options);
  const { connection } = await server.create();
  const cache = createCache();
  const [plain, tracked] = [blogOn(connect(connection)), blogOn(tracker(connect(connection), { cache }))];
  const pair = (name, query, around = (send) => send) =>
    timedPair(
      { name: `${driver}: ${name}`, target: 0.9, against: `plain ${driver}` },
      around(inTurn(plain[query])),
      around(inTurn(tracked[query])),
    );
  try {
    await plain.fill();
    const rows = await measure(pair);
    strictEqual(cache.stats().errors, 0);
    return rows;
  } finally {
    await Promise.all([plain.close(), tracked.close(), cache.close()]);
    await server.stop();
  }
}

async function run(driver) {
  // MongoDB always waits for its journal. The SQL servers do so unless they are told not to.
  const durable = await onServer(driver, { durable: true }, (pair) => pair('update by id', 'update'));
  // In this order, since the first scope turns on async hooks for the whole process.
  const others = await onServer(driver, {}, async (pair) => [
    ...(driver === 'mongodb' ? [] : [await pair('update by id, with no flush to disk', 'update')]),
    await pair('one row by id', 'byId'),
    await pair('one row by id, in a page', 'byId', inScope),
    await pair('20 rows, in a page', 'latest', inScope),
  ]);
  return [durable, ...others];
}

module.exports = { run };
