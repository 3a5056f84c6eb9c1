const { memoryStore } = require('@x/cache-core');
const { seededRandom } = require('../../../../test/support/random');
const { remoteStore } = require('../../../../test/support/stores');
const { typed } = require('../support/typed');

const SEEDS = (process.env.TEST_SEEDS ?? '1,2,3').split(',').map(Number);
const STEPS = 150;

const READS = [
  (db) => db('users').orderBy('id'),
  (db) => db('posts').orderBy('id').first(),
  (db) => db('comments').orderBy('id').pluck('body'),
  (db) => db('titles').orderBy('id'),
  (db) => db('notes').count({ notes: '*' }),
  (db) =>
    db('users')
      .leftJoin('posts', 'user_id', 'users.id')
      .select('name', 'title')
      .orderBy(['users.id', 'posts.id']),
  (db) =>
    db.with('busy', db('comments').select('post_id')).from('posts').whereIn('id', db('busy')).orderBy('id'),
];

const WRITES = [
  (db, id, text) => db('users').insert({ id, name: text }).onConflict('id').merge(),
  (db, id, text) =>
    db.raw(
      'insert into posts select max(p.id) + 1, max(u.id), ? from posts p, users u having max(p.id) > 0',
      [text],
    ),
  (db, id, text) =>
    db.raw('insert into comments select ?, id, ? from posts where id = ?', [Number(text), text, id]),
  (db, id, text) => db('posts').insert({ id, title: text }).onConflict('id').merge(['title']),
  (db, id, text) => db.raw('update comments set body = ? where post_id = ?', [text, id]),
  (db, id, text) => db('notes').insert({ body: text }),
  (db, id) => db('users').where({ id }).del(),
  (db, id) => db('posts').where({ id }).del(),
];

module.exports = (world) => {
  /** Two processes: on one memory cache for an even seed, and on a remote store for an odd one. */
  function twoApps(seed) {
    const shared = memoryStore();
    const first = world.open({ store: seed % 2 ? remoteStore(undefined, shared) : shared });
    return [first, world.open(seed % 2 ? { store: remoteStore(undefined, shared) } : { cache: first.cache })];
  }

  test.each(SEEDS)(
    'every cached read equals the uncached one among writes, commits and rollbacks (seed %i)',
    async (seed) => {
      const { pick, below, chance } = seededRandom(seed);
      const apps = twoApps(seed);
      // One writer at a time, which is all that SQLite allows: a transaction, and the savepoints in it.
      const open = [];

      function cachedRead(index) {
        const { db, cache } = pick(apps);
        const read = READS[index];
        if (chance(0.6)) return read(db).cache().then();
        return cache.getOrSet(index, async () => [await read(db)]).then(([result]) => result);
      }

      /** Builds a value from what the transaction sees. Nobody outside may be given that. */
      async function buildInside(trx, cache, index) {
        await cache.delete(index);
        await cache.getOrSet(index, async () => [await READS[index](trx).cache()]);
        const [outside] = await cache.getOrSet(index, async () => [await READS[index](apps[0].db)]);
        expect(typed(outside)).toEqual(typed(await READS[index](world.plain)));
      }

      async function act(step) {
        const { db, cache } = pick(apps);
        const inner = open.at(-1);
        const index = below(READS.length);
        if (chance(0.15) && open.length < 3) open.push(await (inner ?? db).transaction());
        else if (inner && chance(0.25)) await open.pop()[pick(['commit', 'commit', 'rollback'])]();
        else if (inner && chance(0.4)) await buildInside(inner, cache, index);
        else await pick(WRITES)(inner ?? db, 1 + below(4), String(100 + step));
      }

      try {
        for (let step = 0; step < STEPS; step++) {
          // A read that overlaps the write may see either side of it, but must leave nothing stale behind.
          const racing = below(READS.length);
          await Promise.all([cachedRead(racing), act(step)]);
          for (const index of [racing, below(READS.length), below(READS.length)]) {
            const [cached, uncached] = [await cachedRead(index), await READS[index](world.plain)];
            expect([step, index, typed(cached)]).toEqual([step, index, typed(uncached)]);
          }
        }
      } finally {
        await open[0]?.rollback();
      }
      expect(apps[0].cache.stats().hits).toBeGreaterThan(STEPS / 2);
      expect(apps.flatMap(({ errors }) => errors)).toEqual([]);
    },
  );
};
