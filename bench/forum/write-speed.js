// Single-row writes to the forum, against release 0.1, which invalidates their tables and needs no keys.
const { connect, startDatabase } = require('../../test/support/databases');
const { adviceFor } = require('../../test/support/programs');
const { startRedis } = require('../../test/support/redis');
const { startRelease01 } = require('../../test/support/release-0.1');
const { compare, median } = require('../rounds');
const { createForum } = require('./site');

const ROUNDS = Number(process.env.BENCH_ROUNDS ?? 41);
const WARM_UP_ROUNDS = 40;
const WRITES = ['insert', 'edit', 'move', 'delete'];

/** Runs in both releases. A round gives the median time of each kind of write. */
function writer(require, { support, place, redisUrl, keyPrefix }) {
  const client = redisUrl && new (require('ioredis'))(redisUrl);
  const store = client && require('@x/cache-core/redis').redisStore(client);
  const cache = require('@x/cache-core').createCache({ store, keyPrefix, timeout: 10_000 });
  const db = require('@x/query-cache').queryCache(
    require(support).connect(place, { pool: { min: 1, max: 1 } }),
    { cache },
  );
  const writes = {
    insert: (id) => db('posts').insert({ thread_id: 1, member_id: 1, body: `New ${id}` }),
    edit: (id) =>
      db('posts')
        .where({ id })
        .update({ body: `Edited ${id}` }),
    move: (id) => db('posts').where({ id }).update({ thread_id: 2 }),
    delete: (id) => db('posts').where({ id }).del(),
  };
  return {
    async round() {
      // So that the table has entries to invalidate.
      await db('posts').where({ id: 1 }).cache();
      const { last } = await db('posts').max({ last: 'id' }).first();
      const times = {};
      let ids = Array.from({ length: 41 }, (_, index) => index);
      for (const [name, write] of Object.entries(writes)) {
        const taken = [];
        for (const id of ids) {
          const start = performance.now();
          await write(id);
          taken.push(performance.now() - start);
        }
        times[name] = taken.sort((a, b) => a - b)[20];
        if (name === 'insert') ids = await db('posts').where('id', '>', last).pluck('id');
      }
      return times;
    },
    close: () => Promise.all([db.destroy(), cache.close()]).then(() => client?.disconnect()),
  };
}

async function rowsFor(name, place, redisUrl) {
  const settings = { support: require.resolve('../../test/support/databases'), place, redisUrl };
  const old = await startRelease01(writer, { ...settings, keyPrefix: 'old' });
  const current = writer(require, { ...settings, keyPrefix: 'current' });
  const [theirs, ours] = [[], []];
  for (let round = -WARM_UP_ROUNDS; round < ROUNDS; round++) {
    const [their, our] = [await old.call('round'), await current.round()];
    if (round < 0) continue;
    theirs.push(their);
    ours.push(our);
  }
  await Promise.all([old.call('close').then(old.stop), current.close()]);
  return WRITES.map((write) => {
    const [their, our] = [theirs, ours].map((rounds) => rounds.map((times) => times[write]));
    return {
      name: `${write} one row, ${name}`,
      ...compare(their, our),
      target: place.dialect === 'postgres' ? 0.8 : 0,
      against: `0.1, ${Math.round(median(their) * 1000)} µs`,
    };
  });
}

async function run() {
  const rows = [];
  for (const dialect of ['postgres', ...(adviceFor('mariadb') ? [] : ['mariadb']), 'sqlite']) {
    const server = await startDatabase(dialect);
    const place = await server.create();
    const plain = connect(place);
    await createForum(plain).finally(() => plain.destroy());
    rows.push(...(await rowsFor(`${dialect}, memory`, place)));
    if (dialect === 'postgres' && !adviceFor('redis-server')) {
      const redis = await startRedis();
      rows.push(...(await rowsFor(`${dialect}, Redis`, place, redis.url).finally(redis.stop)));
    }
    await server.stop();
  }
  return rows;
}

module.exports = { run };
